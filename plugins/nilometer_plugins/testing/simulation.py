"""Simulated inputs for every role."""

from collections.abc import Collection
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from nilometer_plugins.api import Array, Step

Layout = Literal["series", "stations", "grid"]
ModelKind = Literal["runs", "projection"]

LEADS = 3
_MEMBERS = 9
_LEVEL = 20.0
_YEARS = {Step.DAY: 8, Step.MONTH: 40, Step.YEAR: 120}
_SITES: dict[str, dict[str, Any]] = {
    "series": {},
    "stations": {"station": ["a", "b", "c", "d", "e", "f"]},
    "grid": {"lat": [0.0, 1.0], "lon": [30.0, 31.0, 32.0]},
}


def simulate(
    roles: Collection[str],
    layout: Layout = "series",
    step: Step = Step.MONTH,
    model: ModelKind = "runs",
    *,
    predictable: bool = True,
    seed: int = 0,
) -> dict[str, xr.DataArray]:
    """An array for each of `roles`. The observations end with 2019.

    They are a slow signal plus noise, each of unit variance, around 20. The model's members are the same
    signal plus noise of their own, so the ensemble is calibrated. Unless `predictable`, the observations
    are white noise and the model knows nothing of them.
    """
    rng = np.random.default_rng(seed)
    sites, first = _SITES[layout], np.datetime64(f"{2020 - _YEARS[step]}-01-01")
    count = int(step.between(first, "2020-01-01"))
    time = step.add(first, np.arange(count + 2 * LEADS)).astype("M8[s]")
    shape = (len(time), *map(len, sites.values()))
    signal = _red(rng, shape)
    observed = _LEVEL + (signal if predictable else 0.0) + rng.standard_normal(shape)
    arrays = {"observations": _labelled(observed[:count], time=time[:count], **sites)}
    if model == "runs":
        ahead = np.stack([signal[lead : lead + count + 1] for lead in range(LEADS)], axis=1)[:, :, None]
        members = _LEVEL + ahead + rng.standard_normal((count + 1, LEADS, _MEMBERS, *shape[1:]))
        axes = {"init": time[: count + 1], "lead": np.arange(LEADS), "member": np.arange(_MEMBERS)}
        arrays["model"] = _labelled(members, **axes, **sites)
    else:
        runs = _LEVEL + signal[:, None] + rng.standard_normal((len(time), _MEMBERS, *shape[1:]))
        arrays["model"] = _labelled(runs, time=time, model=[f"m{each}" for each in range(_MEMBERS)], **sites)
    arrays["forcing"] = _labelled(300 + 100 * np.linspace(0, 1, count) ** 2, time=time[:count])
    arrays["predictor"] = _labelled(_red(rng, (count,)), time=time[:count])
    return {role: array for role, array in arrays.items() if role in roles}


def _red(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """AR(1) of unit variance."""
    return np.asarray(lfilter([0.8], [1.0, -0.6], rng.standard_normal(shape), axis=0))


def _labelled(values: Array, **coords: Any) -> xr.DataArray:
    return xr.DataArray(values, coords, name="simulated", attrs={"long_name": "simulated values"})
