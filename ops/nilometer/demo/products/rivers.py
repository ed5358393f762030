"""Three simulated rivers with an archive of imperfect ensemble runs."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import xarray as xr

from nilometer_plugins.api import Array

TABLES = """\
[sources.simulated-gauges]
url = "data/simulated-gauges.nc"
simulated = true

[sources.simulated-river-runs]
url = "data/simulated-river-runs.nc"
simulated = true

[products.river-flow]
title = "River flow and flood warnings (simulated)"
processor = "beup"
inputs = { observations = "simulated-gauges", model = "simulated-river-runs" }
horizon = 7
schedule = "0 6 * * *"
start = %s
cost_loss = { alert = 0.3, flood = 0.1 }
hindcast = { scheme = "split", start = %s }

[products.river-flow.thresholds]
alert = { Highbridge = 45, Millford = 200, Seagate = 650 }
flood = { return_period = 5 }
"""
_STATIONS = {"Highbridge": (20.0, 0.55), "Millford": (110.0, 0.75), "Seagate": (400.0, 0.85)}
"""The mean flow in m³/s, and the share of a day's flood water that is left on the next."""
_LEADS, _MEMBERS = 7, 15


def write(folder: Path, today: date) -> str:
    def noise(stream: int, *shape: int) -> Array:
        return np.random.default_rng([1926, stream]).standard_normal(shape)

    mean, kept = np.array(list(_STATIONS.values())).T
    first_run = min(date(2025, 1, 1), date(today.year - 1, 1, 1))
    days = np.arange(np.datetime64(f"{first_run.year - 25}-01-01"), np.datetime64(today + timedelta(_LEADS)))
    season = 1 + 0.4 * np.cos(2 * np.pi * (days.astype(int) - 20) / 365.25)

    def runoff(weather: Array, season: Array) -> Array:
        return np.asarray((1 - kept) * season * np.maximum(weather, 0) ** 2)

    weather = 0.9 * noise(0, len(days), 1) + 0.44 * noise(1, len(days), len(mean))
    stored = runoff(weather, season[:, None])
    for day in range(1, len(days)):
        stored[day] += kept * stored[day - 1]
    gauges = mean * (0.4 + 1.2 * stored) * np.exp(0.02 * noise(2, *stored.shape))

    # The members agree more than their errors warrant, and the model runs high and drifts.
    inits = np.flatnonzero((days >= np.datetime64(first_run)) & (days <= np.datetime64(today)))
    errors = 0.8 * noise(3, len(inits), _LEADS, 1, 1) + 0.6 * noise(4, len(inits), _LEADS, _MEMBERS, 1)
    state, flows = stored[inits - 1, None], []
    for lead in range(_LEADS):
        doubt = 0.2 + 0.07 * lead
        guess = np.sqrt(1 - doubt**2) * weather[inits + lead, None] + doubt * errors[:, lead]
        state = kept * state + runoff(guess, season[inits + lead, None, None])
        flows.append(mean * (0.4 + 1.2 * state) * (1.12 + 0.1 * np.sin(inits / 17))[:, None, None])

    stations, attrs = list(_STATIONS), {"units": "m3/s", "long_name": "river discharge", "step": "day"}
    runs = {
        "init": days[inits],
        "lead": np.arange(_LEADS),
        "member": np.arange(_MEMBERS),
        "station": stations,
    }
    for name, values, coords in (
        ("gauges", gauges[:-_LEADS], {"time": days[:-_LEADS], "station": stations}),
        ("river-runs", np.stack(flows, axis=1), runs),
    ):
        array = xr.DataArray(values.astype(np.float32), coords, list(coords), "discharge", attrs)
        array.to_netcdf(folder / f"simulated-{name}.nc")
    return TABLES % (today - timedelta(2), (today - timedelta(120)).replace(day=1))
