"""A simulated global temperature up to last month, and the real sea temperature off Peru up to 2010."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from nilometer_plugins.api import Array

TABLES = """\
[sources.simulated-temperature]
url = "data/simulated-temperature.csv"
units = "degC"
simulated = true

[sources.simulated-co2]
url = "data/simulated-co2.csv"
units = "ppm"
simulated = true

[products.global-temperature]
title = "Global mean temperature anomaly (simulated)"
processor = "stocsips"
inputs = { observations = "simulated-temperature", forcing = "simulated-co2" }
horizon = 12
baseline = [1991, 2020]
schedule = "0 6 15 * *"
start = %s
hindcast = { start = 2001 }

[sources.nino12]
url = "data/nino12.csv"
units = "degC"
credit = "NOAA ERSST v3b, as shipped with statsmodels"

[products.pacific-temperature]
title = "Sea surface temperature off Peru (Niño 1+2), from a record that ends in 2010"
processor = "stocsips"
inputs = { observations = "nino12" }
horizon = 6
schedule = "0 6 15 * *"
start = 2010-10-01
hindcast = { start = 1991 }
"""
_SENSITIVITY = 2.4
"""°C for a doubling of CO2."""
_HURST = 0.9
_MEMORY = 600


def write(folder: Path, today: date) -> str:
    from statsmodels.datasets import elnino

    months = np.arange(np.datetime64("1940-01"), np.datetime64(today, "M"))
    co2 = 280 + 25 * np.exp(np.arange(len(months)) / 12 / 49)
    lags = np.arange(1, _MEMORY)
    weights = np.cumprod([1, *((lags - 1.5 + _HURST) / lags)])  # fractional integration (Hosking 1981)
    shocks = np.random.default_rng(1880).normal(0, 0.1, len(months) + _MEMORY - 1)
    temperature = _SENSITIVITY * np.log2(co2 / 315) + np.convolve(shocks, weights, "valid")
    _save(folder / "simulated-temperature.csv", months, temperature=temperature)
    _save(folder / "simulated-co2.csv", months, co2=co2)

    table = elnino.load_pandas().data.set_index("YEAR")
    months = np.datetime64(f"{table.index[0]:.0f}-01") + np.arange(table.size).astype("m8[M]")
    _save(folder / "nino12.csv", months, sst=table.to_numpy().ravel())
    return TABLES % str((np.datetime64(today, "M") - np.timedelta64(3, "M")).astype("M8[D]"))


def _save(path: Path, months: Array, **column: Array) -> None:
    pd.DataFrame({"time": months.astype(str), **column}).to_csv(path, index=False, float_format="%.3f")
