"""Making an issue again from its provenance and the input archive alone, and comparing the two."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from nilometer.config import Config, Product
from nilometer.cycle.context import Cycle
from nilometer.cycle.fits import fit_at
from nilometer.cycle.issuing import forecast_from
from nilometer.cycle.provenance import versions
from nilometer.prepare.times import day_range
from nilometer.sources import Fetcher, Source
from nilometer.validation import suggestion, validated
from nilometer_plugins.api import Flag, NilometerError

TOLERANCE = 1e-6
"""Of a variable's largest value. Another processor or build of NumPy may round otherwise."""
_RECORDS = {"provenance", "revision", "checksum"}


@dataclass(frozen=True)
class Comparison:
    init: str
    identical: bool
    differences: list[str]
    """A sentence for each variable that differs by more than rounding."""
    changes: list[str]
    """The software that is in another version than when the issue was made."""


def reproduce(
    config: Config, name: str, date: str, report: Callable[[str], None] = lambda words: None
) -> Comparison:
    """Compare the issue within `date` with a new making of it. Nothing is fetched, and nothing is written."""
    init, forecasts = _init_within(config, name, date), config.store.forecasts(name)
    record = forecasts.provenance(init)
    if "sources" not in record:
        raise NilometerError(
            f"The issue of {init} was not made by a cycle, and records no inputs to make it from."
        )
    fit, fitted = None, record["fit"]
    if "files" in fitted:
        earlier = _as_it_was(config, name, record, fitted["files"], report)
        fit = fit_at(earlier, name, np.datetime64(fitted["at"]), fitted["until"])
    files = {source: facts["files"] for source, facts in record["sources"].items()}
    job = _as_it_was(config, name, record, files, report).prepare(name, init, "forecasting").job
    gaps = dict(_gaps(forecasts.open().sel(init=[init]), forecast_from(job, init, fit)))
    then = record["versions"] | {record["processor"]: record["processor_version"]}
    now = versions() | {record["processor"]: job.processor.version}
    changes = [
        f"{each} was {then[each]} and is {now.get(each)}" for each in then if then[each] != now.get(each)
    ]
    return Comparison(str(init), not gaps, [text for text in gaps.values() if text], changes)


def _init_within(config: Config, name: str, date: str) -> np.datetime64:
    if name not in (products := config.store.products()):
        raise NilometerError(f"The store has no issue of a product '{name}'. {suggestion(name, products)}")
    inits, (first, last) = config.store.forecasts(name).inits().astype("M8[D]"), day_range(date, "INIT")
    if len(found := inits[(inits >= first) & (inits <= last)]) != 1:
        raise NilometerError(
            f"'{name}' has {len(found) or 'no'} issues in {date}. Name one; they go from {inits[0]} to {inits[-1]}."
        )
    return np.datetime64(found[0], "D")


def _as_it_was(
    config: Config,
    name: str,
    record: Mapping[str, Any],
    files: Mapping[str, Any],
    report: Callable[[str], None],
) -> Cycle:
    table = record["settings"] | {key: record[key] for key in ("processor", "options", "inputs", "timezone")}
    product = validated(Product, table, f"The provenance of {record['init']}")
    sources = {
        each: Source.model_validate(facts["table"]).relative_to(config.path.parent)
        for each, facts in record["sources"].items()
    }
    then = dataclasses.replace(config, sources=sources, products={name: product})
    cycle = Cycle(then, datetime.fromisoformat(record["as_of"] or record["made"]), report=report)
    cycle.fetcher = Fetcher(sources, config.store, config.registry, pinned=files)
    return cycle


def _gaps(published: xr.Dataset, again: xr.Dataset) -> Iterator[tuple[str, str]]:
    """Each variable that is not the same, with words if that is more than rounding."""
    for name in sorted(map(str, (published.data_vars.keys() | again.data_vars.keys()) - _RECORDS)):
        if name not in published or name not in again:
            yield name, f"{name} is only in the {'published issue' if name in published else 'new one'}."
            continue
        labelled = {dim: again[dim].values for dim in ("station", "model") if dim in again[name].dims}
        old, new = published[name].sel(labelled).transpose(*again[name].dims).values, again[name].values
        if name == "flag":  # that mark comes from the track record, not from the issue's own inputs
            old, new = (each & ~np.int16(Flag.NO_SKILL) for each in (old, new))
        if old.shape != new.shape or old.dtype.kind != "f":
            if not np.array_equal(old, new):
                yield name, f"{name} differs."
        elif not np.array_equal(old, new, equal_nan=True):
            scale = np.abs(old[np.isfinite(old)]).max(initial=0)
            far = ~np.isclose(old, new, rtol=0, atol=TOLERANCE * scale, equal_nan=True)
            most = np.nan_to_num(np.abs(old - new), nan=0).max()
            words = f"{name} differs in {far.sum():,} of {far.size:,} values, by up to {most:.3g}."
            yield name, words if far.any() else ""
