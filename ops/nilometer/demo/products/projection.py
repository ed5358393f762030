"""A simulated region's annual temperature, and five simulated climate models of it up to 2100."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from nilometer_plugins.stats import fgn

TABLES = """\
[sources.simulated-region]
url = "data/simulated-region.csv"
units = "degC"
simulated = true

[sources.simulated-projections]
url = "data/simulated-projections.csv"
columns = "models"
units = "degC"
simulated = true

[products.regional-projection]
title = "Regional annual temperature from five climate models (simulated)"
processor = "bpf"
inputs = { observations = "simulated-region", model = "simulated-projections" }
horizon = 40
baseline = [1961, 1990]
schedule = "0 6 15 1 *"
hindcast = { start = 1976, end = 1995 }
"""
_MODELS = {
    "Simulated A": (1.05, 0.8, 0.25),
    "Simulated B": (1.4, -1.2, 0.3),
    "Simulated C": (0.75, 0.3, 0.3),
    "Simulated D": (1.2, 2.0, 0.55),
    "Simulated E": (0.5, -0.6, 0.4),
}
"""Each model's response as a multiple of the true one, its bias, and its natural variability in °C."""


def write(folder: Path, today: date) -> str:
    years = pd.Index(np.arange(1900, 2101), name="year")
    warming = 3.5 / (1 + np.exp((2040 - years.to_numpy()) / 28))
    noise = fgn.simulate(0.7, len(years), 1 + len(_MODELS), np.random.default_rng(2100))
    response, bias, size = np.array(list(_MODELS.values())).T
    models = pd.DataFrame(14 + bias + warming[:, None] * response + size * noise[:, 1:], years, list(_MODELS))
    truth = pd.DataFrame({"temperature": 14 + warming + 0.25 * noise[:, 0]}, years)
    truth[years < today.year].to_csv(folder / "simulated-region.csv", float_format="%.3f")
    models.to_csv(folder / "simulated-projections.csv", float_format="%.3f")
    return TABLES
