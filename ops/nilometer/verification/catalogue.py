"""What each score is called, its units, range and dimensions; and the dataset that holds them all."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from nilometer.verification import events
from nilometer.verification.cases import Record
from nilometer.verification.terms import INTERVALS
from nilometer_plugins.api import Array, month_of


@dataclass(frozen=True)
class Score:
    long_name: str
    limits: tuple[float, float] = (0, np.inf)
    units: str | None = "1"
    """None stands for the units of the observations."""
    dims: tuple[str, ...] = ()


_ANY, _SKILL, _SHARE, _CORRELATION = (-np.inf, np.inf), (-np.inf, 1), (0, 1), (-1, 1)
_OF_EVENTS = {
    "base_rate": Score("share of cases in which the event happened"),
    "brier": Score("Brier score", _SHARE),
    "brier_skill": Score("Brier skill score", _SKILL),
    "roc_area": Score("area under the ROC curve", _SHARE),
    "hit_rate": Score("hit rate", dims=("warning_level",)),
    "false_alarm_rate": Score("false alarm rate", dims=("warning_level",)),
    "reliability_probability": Score("mean forecast probability", dims=("bin",)),
    "reliability_frequency": Score("observed frequency", dims=("bin",)),
    "reliability_count": Score("number of forecasts", dims=("bin",)),
    "economic_value": Score("relative economic value", dims=("cost_loss",)),
}
SCORES = {
    "sample_size": Score("number of inits scored"),
    "site_count": Score("number of sites scored"),
    "block_length": Score("inits in a bootstrap block"),
    "bias": Score("mean of forecast minus observed", _ANY, None),
    "mae": Score("mean absolute error", units=None),
    "rmse": Score("root mean square error", units=None),
    "rmse_reference": Score("root mean square error of the reference", units=None),
    "msss": Score("mean square skill score", _SKILL),
    "acc": Score("anomaly correlation", _CORRELATION),
    "acc_detrended": Score("anomaly correlation after detrending", _CORRELATION),
    "kge": Score("Kling-Gupta efficiency", _SKILL),
    "kge_r": Score("correlation of forecast and observed", _CORRELATION),
    "kge_alpha": Score("ratio of forecast to observed standard deviation"),
    "kge_beta": Score("ratio of forecast to observed mean", _ANY),
    "crps": Score("continuous ranked probability score", units=None),
    "crps_reference": Score("continuous ranked probability score of the reference", units=None),
    "crpss": Score("continuous ranked probability skill score", _SKILL),
    "spread": Score("root mean forecast variance", units=None),
    "ess": Score("ensemble spread score"),
    "coverage": Score("share of observations in the central interval", _SHARE, dims=("interval",)),
    "coverage_expected": Score("coverage of reliable forecasts", _SHARE, dims=("interval",)),
    "interval_width": Score("mean width of the central interval", units=None, dims=("interval",)),
    "pit_histogram": Score("share of probability integral transforms", dims=("bin",)),
    "rps": Score("ranked probability score of terciles", (0, 2)),
    "rpss": Score("ranked probability skill score of terciles", _SKILL),
    "percent_correct": Score("cases in the likeliest tercile", (0, 100), "percent"),
    "contingency": Score("cases by observed and likeliest tercile", dims=("observed_category", "category")),
} | {
    prefix + name: Score(score.long_name, score.limits, dims=(dim, *score.dims))
    for prefix, dim in (("", "category"), ("exceedance_", "threshold"))
    for name, score in _OF_EVENTS.items()
}
_PARTS = {"_low": ", lower bound", "_high": ", upper bound", "_p_value": ", p-value of no skill"}


def assemble(record: Record, leads: list[dict[str, Array]], attrs: dict[str, Any]) -> xr.Dataset:
    """The scores of each lead, which are used up, as one labelled dataset."""
    source = record.dataset
    units = next((v.attrs["units"] for v in _measured(source) if v.attrs.get("units")), "")
    variables = {}
    for name in sorted(leads[0], key=_position):
        values = np.stack([lead.pop(name) for lead in leads])
        if name.startswith("exceedance_") and not record.has("prob_exceedance"):
            continue
        stem, part, split = _parsed(name)
        score = SCORES[stem]
        dims = ("lead", *score.dims, *(["init_month"] if split in ("month", "season") else []))
        if part in ("_low", "_high"):
            values = np.clip(values, *score.limits)
        if split in ("site", "season"):
            dims, values = (*dims, *record.site_dims), values.reshape(values.shape[:-1] + record.site_shape)
        described = {"long_name": score.long_name + _PARTS.get(part, ""), "units": score.units or units}
        values = values.astype(np.int32) if values.dtype.kind == "i" else values
        variables[name] = (dims, values, {key: text for key, text in described.items() if text})

    categories = np.array(["below", "normal", "above"], object)
    own = {
        "init_month": (np.unique(month_of(record.inits)).astype(np.int32), "calendar month of the init"),
        "interval": (INTERVALS, "probability of the central interval"),
        "category": (categories, "tercile"),
        "observed_category": (categories, "observed tercile"),
        "bin": (np.round(events.BIN_EDGES[:-1] + 0.05, 2), "middle of the probability bin"),
        "warning_level": (events.LEVELS, "least probability at which a warning is given"),
        "cost_loss": (events.COST_LOSS, "ratio of the cost of protection to the loss avoided"),
    }
    kept = {"lead", "threshold", *record.site_dims}
    coords = {
        n: (c.dims, c.values, c.attrs) for n, c in source.coords.items() if c.dims and set(c.dims) <= kept
    }
    coords |= {name: ((name,), values, {"long_name": text}) for name, (values, text) in own.items()}
    return xr.Dataset(variables, coords, attrs)


def _parsed(name: str) -> tuple[str, str, str]:
    """`crpss_low_by_site` is the score `crpss`, the part `_low` and the split `site`."""
    stem, _, split = name.partition("_by_")
    part = next((part for part in _PARTS if stem.endswith(part)), "")
    return stem.removesuffix(part), part, split


def _position(name: str) -> tuple[str, int]:
    stem, _, split = _parsed(name)
    return split, list(SCORES).index(stem)


def _measured(source: xr.Dataset) -> list[xr.DataArray]:
    return [source[name] for name in ("observed", "forecast_mean", "ensemble") if name in source]
