"""What an issue records about its making: enough to make it again."""

import hashlib
import importlib.metadata
import json
import platform
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nilometer.config import tables
from nilometer.cycle.context import Cycle, Prepared
from nilometer.cycle.due import calendar_of
from nilometer.reading.files import label
from nilometer.sources import OPERATIONAL

_LIBRARIES = ("nilometer", "numpy", "scipy", "pandas", "xarray")


def provenance(cycle: Cycle, name: str, prepared: Prepared, issue: xr.Dataset) -> dict[str, Any]:
    """The record of one issue."""
    product, processor = cycle.config.products[name], prepared.job.processor
    init = issue["init"].values[0].astype("M8[D]")
    calendar = calendar_of(product, prepared.job)
    present = (
        issue["model"].values[issue["model_present"].values[0] > 0] if "model_present" in issue else None
    )
    return {
        "product": name,
        "init": str(init),
        "made": datetime.now(UTC).isoformat(timespec="seconds"),
        "as_of": cycle.as_of and cycle.as_of.isoformat(),
        "scheduled": calendar.schedule.first_from(init).isoformat(),
        "timezone": product.timezone,
        "late": bool(init < calendar.period_of(cycle.today(name))),
        "processor": processor.name,
        "processor_version": processor.version,
        "options": processor.options.model_dump(mode="json"),
        "settings": prepared.job.settings.model_dump(mode="json"),
        "seed": product.seed,
        "inputs": product.inputs,
        "sources": {each: _source(cycle, each, prepared) for each in cycle.config.sources_of(name)},
        "models": list(prepared.job.problem.models) if present is None else np.asarray(present).tolist(),
        "observed_until": str(prepared.job.observed_until),
        "simulated": _is_simulated(cycle, name),
        "versions": versions(),
    }


def labels(cycle: Cycle, name: str) -> dict[str, str]:
    """The attributes that say whose product a dataset is, and what it was made from."""
    config = cycle.config
    credits = dict.fromkeys(config.sources[source].credit for source in config.sources_of(name))
    terms = dict.fromkeys(config.sources[source].terms for source in config.sources_of(name))
    attrs = {
        "product": name,
        "title": config.products[name].title,
        "acknowledgement": "; ".join(filter(None, credits)),
        "license": "; ".join(filter(None, terms)),
        "data_origin": "simulated" if _is_simulated(cycle, name) else "real",
    }
    return {key: value for key, value in attrs.items() if value}


def digest(facts: object) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()[:16]


def input_hashes(cycle: Cycle, name: str) -> dict[str, list[str]]:
    """The hash of each file of each of a product's sources."""
    sources = cycle.config.sources_of(name)
    return {source: [file["sha256"] for file in cycle.fetcher.fetch(source).files] for source in sources}


def input_files(cycle: Cycle, name: str) -> dict[str, list[dict[str, Any]]]:
    """The files of each of a product's sources, as they can be asked of the archive again."""
    return {source: _files(cycle, source) for source in cycle.config.sources_of(name)}


def fingerprint(cycle: Cycle, name: str) -> str:
    """Changes with all that shapes a fit or a hindcast, but for the data themselves."""
    product, processor = cycle.config.products[name], cycle.processor(name)
    used = {each: cycle.config.sources[each] for each in cycle.config.sources_of(name)}
    here = str(cycle.config.path.parent)
    sources = {
        each: table.model_dump(exclude=set(OPERATIONAL), exclude_defaults=True)
        | {"url": label(table.url).removeprefix(here)}
        for each, table in used.items()
    }
    asked = product.model_dump(exclude={*tables.OPERATIONAL, "options"}, exclude_defaults=True)
    return digest([processor.version, processor.options.model_dump(mode="json"), asked, sources])


def _source(cycle: Cycle, name: str, prepared: Prepared) -> dict[str, Any]:
    source, fetched = cycle.config.sources[name], cycle.fetcher.fetch(name)
    text = json.dumps(source.model_dump(mode="json", exclude_defaults=True))
    table = json.loads(text.replace(json.dumps(f"{cycle.config.path.parent}/")[:-1], '"'))
    table["url"] = _public(cycle, source.url)
    facts = {"table": table, "files": _files(cycle, name), "stale": bool(fetched.stale)}
    if fetched.revision:
        facts["revision"] = fetched.revision
    if (record := prepared.records.get(name)) and record.first:
        facts["extension"] = {"first": record.first, "offset": record.offset}
    return facts


def _files(cycle: Cycle, source: str) -> list[dict[str, Any]]:
    return [file | {"url": _public(cycle, file["url"])} for file in cycle.fetcher.fetch(source).files]


def _public(cycle: Cycle, url: str) -> str:
    """Provenance is published, so it shows no password, and no folder above the configuration's."""
    if "://" in url:
        return label(url)
    folder = cycle.config.path.parent
    return str(Path(url).relative_to(folder)) if Path(url).is_relative_to(folder) else Path(url).name


def _is_simulated(cycle: Cycle, name: str) -> bool:
    return any(cycle.config.sources[source].simulated for source in cycle.config.sources_of(name))


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {n: importlib.metadata.version(n) for n in _LIBRARIES}
