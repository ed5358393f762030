"""Trying a configuration's plugins, sources, products and store, and publishing nothing."""

import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from nilometer.config import Config
from nilometer.cycle.compatibility import require_compatible
from nilometer.cycle.context import Cycle
from nilometer.cycle.due import plan_cycle
from nilometer.cycle.outcome import Outcome
from nilometer.cycle.validity import require_valid
from nilometer.monitoring.notifications import addresses, service_at
from nilometer.sources import Fetcher, hashes_in_use, probe
from nilometer_plugins.api import NilometerError
from nilometer_storage import Store, StoreError


@dataclass(frozen=True)
class Finding:
    subject: str
    text: str
    fine: bool = True


def findings(config: Config, *, online: bool, checksums: bool = False) -> Iterator[Finding]:
    """One finding for the store, each source and each product. Remote sources are fetched only if `online`."""
    yield _tried("store", partial(_store, config.store))
    if checksums:
        yield from _checksums(config.store)
    for kind in config.notify.model_dump():
        for label, address in addresses(config, kind):
            if f"`{kind}`" in label:
                yield _tried("notifications", partial(_address, label, address))
    with tempfile.TemporaryDirectory(prefix="nilometer-") as folder:
        cycle, read = Cycle(config), set()
        cycle.fetcher = Fetcher(config.sources, Store(folder), config.registry)
        for name, source in config.sources.items():
            if online and source.provider:  # all that it has may be gigabytes
                yield _tried(f"source {name}", partial(probe, name, source, config.registry))
            elif online or not source.is_remote:
                yield (finding := _tried(f"source {name}", partial(_source, cycle, name)))
                read |= {name} if finding.fine else set()
            else:
                yield _tried(f"source {name}", partial(_remote_source, config, name))
        for name in config.products:
            # Of a source that accumulates, today's file is only the end.
            whole = all(
                each in read and not config.sources[each].accumulate for each in config.sources_of(name)
            )
            yield _tried(f"product {name}", partial(_product, config, name, cycle if whole else None))
    for failure in config.registry.failures:
        yield Finding("plugins", str(failure), fine=False)


def _tried(subject: str, attempt: Callable[[], str]) -> Finding:
    with (outcome := Outcome(subject)).catching():
        return Finding(subject, attempt())
    return Finding(
        subject, str(outcome.error).removeprefix(f"The source '{subject.split()[-1]}': "), fine=False
    )


def _store(store: Store) -> str:
    key = f"state/check-{os.getpid()}"
    store.files.write(key, b"")
    store.files.delete(key)
    return f"{store.url} can be written to"


def _checksums(store: Store) -> list[Finding]:
    try:
        faults = store.verify() or _lost_inputs(store)
    except StoreError as error:
        faults = [str(error)]
    sound = Finding("store", "all matches its checksums, and every issue's inputs are in the archive")
    return [Finding("store", fault, fine=False) for fault in faults] or [sound]


def _lost_inputs(store: Store) -> list[str]:
    kept = {key.split("/")[2] for key in store.files.list("inputs/files")}
    lost = len(hashes_in_use(store) - kept)
    unissued = (
        f"{lost} file(s) that later cycles build on are not in the archive. Restore inputs/ from a backup."
    )
    return [
        f"The issue of {record['init']} of {name} was made from inputs that are not in the archive. "
        "Restore inputs/ from a backup."
        for name in store.products()
        for record in store.forecasts(name).provenances()
        if {file["sha256"] for source in record.get("sources", {}).values() for file in source["files"]}
        - kept
    ] or ([unissued] if lost else [])


def _address(label: str, address: str) -> str:
    service_at(label, address)
    return f"the {label} is valid; nothing was sent"


def _source(cycle: Cycle, name: str) -> str:
    array = cycle.fetcher.fetch(name).array
    axis = array.dims[0]
    stamps = array[axis].values
    stamps = stamps[array.notnull().values] if array.ndim == 1 and array.notnull().any() else stamps
    first, last = np.asarray(stamps[[0, -1]], "M8[D]")
    shape = ", ".join(f"{dim} {size}" for dim, size in array.sizes.items())
    return f"{array.name} in {array.attrs.get('units') or 'unknown units'} ({shape}), {first} to {last}"


def _remote_source(config: Config, name: str) -> str:
    if reader := config.sources[name].reader:
        config.registry.find("reader", reader)
    return "remote, and not tried without --online"


def _product(config: Config, name: str, fresh: Cycle | None) -> str:
    """On the data that `fresh` has read; without it, on those in the archive if there are any."""
    processor, published = Cycle(config).processor(name), config.store.forecasts(name)
    described = f"{processor.name}, version {processor.version}"
    if not (cycle := fresh or _archived(config, name)):
        return f"{described}; not tried on data"
    product, job = config.products[name], cycle.prepare(name, cycle.today(name)).job
    if len(due := plan_cycle(product, job, published.inits(), cycle.now).due):
        require_valid(issue := cycle.prepare(name, due[-1]).job.forecast(due[-1]), product.bounds)
        published.check_fit(issue)
    else:
        require_compatible(cycle, name, job, published)
    found = f"{len(due)} due, up to {due[-1]}" if len(due) else "nothing due"
    return f"{described}; {found}{'' if fresh else ', by the data last fetched'}"


def _archived(config: Config, name: str) -> Cycle | None:
    cycle = Cycle(config)
    cycle.fetcher = Fetcher(config.sources, config.store, config.registry, offline=True)
    try:
        cycle.fetch(name)
    except NilometerError:
        return None
    return cycle
