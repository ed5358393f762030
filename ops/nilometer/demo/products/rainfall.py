"""Simulated monthly rain around Lake Victoria, and three simulated models of it: good, fair and useless."""

from datetime import date
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from nilometer_plugins.api import Array, month_of

_MODELS = {"good": (0.9, 6, 1.2), "fair": (0.6, 4, 0.7), "useless": (0.0, 3, 1.5)}
"""Each model's correlation with the predictable signal, its members, and its bias as a factor."""
_LAT, _LON = np.arange(-5.5, 4), np.arange(29.5, 38)
_USUAL = np.array([2.4, 2.7, 4.5, 6.0, 4.2, 2.0, 1.7, 2.4, 2.8, 3.6, 4.6, 3.4])
"""mm/day in each month: the long rains and the short."""
_LEADS = 5

_SOURCES = "".join(
    f'[sources.simulated-rain{suffix}]\nurl = "data/simulated-rain{suffix}.nc"\nsimulated = true\n\n'
    for suffix in ["", *(f"-{name}" for name in _MODELS)]
)
TABLES = f"""{_SOURCES}\
[products.seasonal-rainfall]
title = "Three-month rainfall around Lake Victoria (simulated)"
processor = "copula"
inputs.observations = "simulated-rain"
inputs.model = {{ {", ".join(f'{name} = "simulated-rain-{name}"' for name in _MODELS)} }}
span = 3
horizon = 3
schedule = "0 6 10 * *"
start = %s
hindcast = {{ scheme = "split", start = 2016 }}
"""


def write(folder: Path, today: date) -> str:
    inits = np.arange(np.datetime64("1991-01"), np.datetime64(today, "M") + np.timedelta64(1, "M"))
    months = inits[0] + np.arange(len(inits) + _LEADS)
    usual = _USUAL[month_of(months) - 1, None, None] * np.linspace(1.3, 0.6, len(_LON))
    signal = _slow(0, len(months))
    predictable = np.linspace(0.1, 0.75, len(_LON))  # skill grows towards the Indian Ocean
    rain = _rain(usual, predictable * signal + np.sqrt(1 - predictable**2) * _fields(1, (len(months),), 1))
    past = inits[:-1]
    days = ((past + np.timedelta64(1, "M")).astype("M8[D]") - past.astype("M8[D]")).astype(int)[:, None, None]
    _save(folder / "simulated-rain.nc", rain[: len(past)] * days, "mm", time=past.astype("M8[s]"))

    targets = np.arange(len(inits))[:, None] + np.arange(_LEADS)
    for number, (name, (skill, members, bias)) in enumerate(_MODELS.items(), 1):
        kept = (skill * 0.94 ** np.arange(_LEADS))[:, None, None]
        shared = kept * signal[targets] + np.sqrt(1 - kept**2) * _slow(10 * number, len(months))[targets]
        scores = 0.7 * shared[:, :, None] + 0.7 * _fields(10 * number + 1, (*targets.shape, members), 1)
        _save(
            folder / f"simulated-rain-{name}.nc",
            _rain(bias * usual[targets][:, :, None], scores),
            "mm/day",
            init=inits.astype("M8[s]"),
            lead=xr.Variable("lead", np.arange(_LEADS), {"units": "months"}),
            member=np.arange(members),
        )
    return TABLES % str(inits[-5].astype("M8[D]"))


def _fields(seed: int, shape: tuple[int, ...], width: float) -> Array:
    """Maps of unit variance, smooth over `width` cells."""
    smooth = [gaussian_filter(np.eye(len(axis)), (0, width)) for axis in (_LAT, _LON)]
    rows, columns = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in smooth)
    return np.asarray(
        rows @ np.random.default_rng(seed).normal(size=(*shape, len(_LAT), len(_LON))) @ columns.T
    )


def _slow(seed: int, months: int) -> Array:
    """Broad patterns that last about a season."""
    return np.asarray(lfilter([0.6], [1, -0.8], _fields(seed, (months,), 3), axis=0))


def _rain(usual: Array, scores: Array) -> Array:
    return np.asarray(usual * np.maximum(1 + 0.16 * scores, 0) ** 3)


def _save(path: Path, values: Array, units: str, **coords: object) -> None:
    attrs = {"units": units, "long_name": "rainfall"}
    axes = coords | {"lat": _LAT, "lon": _LON}
    xr.DataArray(values.astype(np.float32), axes, list(axes), "rainfall", attrs).to_netcdf(path)
