"""Prometheus metrics. They are read from the store, so they outlast restarts and cover every host's cycles."""

import contextlib
from collections.abc import Iterable, Iterator
from datetime import datetime

from prometheus_client import generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from nilometer.config import Config
from nilometer.cycle.outcome import read_note
from nilometer.cycle.status import Status, product_status, source_status
from nilometer.monitoring.notifications import LEDGER
from nilometer_storage import StoreError

Sample = tuple[str, dict[str, str], float | None]

MEANINGS = {
    "product_issues": "Issues in the store",
    "product_age_seconds": "Time since the newest issue was made",
    "product_overdue_seconds": "Time since the first issue that is missing after it was scheduled; else 0",
    "product_failed": "1 if the last cycle failed",
    "cycles_total": "Cycles",
    "cycle_failures_total": "Cycles that failed",
    "cycle_duration_seconds": "Duration of the last cycle",
    "cycle_age_seconds": "Time since the last cycle began",
    "live_crpss": "CRPSS of the published issues against climatology",
    "live_coverage": "Share of observations within the published 80% intervals",
    "live_coverage_unexpected": "1 if that share has left its expected range at some lead",
    "source_age_seconds": "Time since the source last gave new content",
    "source_stale": "1 if the source cannot be fetched, or is far behind",
    "notifications_unsent": "Notifications that wait to be sent again",
    "ready": "1 if that part of the daemon works",
    "child_restarts_total": "Times that the daemon has started that child again",
    "configuration_refused": "1 if the file is invalid, and an older configuration is in use",
}


def store_samples(config: Config, now: datetime) -> Iterator[Sample]:
    statuses = [product_status(config, name, now) for name in config.products]
    for status in statuses:
        yield from _of_product(status, now)
    with contextlib.suppress(StoreError):  # the products have said so
        for source in source_status(config, statuses):
            yield "source_age_seconds", {"source": source.source}, _age(source.changed, now)
            yield "source_stale", {"source": source.source}, bool(source.stale)
        yield (
            "notifications_unsent",
            {},
            sum(each["unsent"] for each in read_note(config.store, LEDGER).values()),
        )


def exposition(samples: Iterable[Sample]) -> bytes:
    """Prometheus's text format. A sample without a value is left out."""
    families: dict[str, Metric] = {}
    for name, labels, value in samples:
        if value is not None:
            stem = name.removesuffix("_total")
            family = Metric(f"nilometer_{stem}", MEANINGS[name], "gauge" if stem == name else "counter")
            families.setdefault(name, family).add_sample(f"nilometer_{name}", labels, float(value))

    class Found(Collector):
        def collect(self) -> Iterable[Metric]:
            return families.values()

    return generate_latest(Found())


def _of_product(status: Status, now: datetime) -> Iterator[Sample]:
    labels, last = {"product": status.product}, status.outcome
    yield "product_issues", labels, status.issues
    yield "product_age_seconds", labels, _age(status.made, now)
    yield "product_overdue_seconds", labels, max(_age(status.overdue_since, now) or 0, 0)
    yield "product_failed", labels, bool(status.error)
    yield "cycles_total", labels, last.cycles if last else 0
    yield "cycle_failures_total", labels, last.failures if last else 0
    if last:
        yield "cycle_duration_seconds", labels, last.seconds
        yield "cycle_age_seconds", labels, _age(last.started, now)
    if status.live:
        yield "live_coverage_unexpected", labels, status.coverage_unexpected
    for row in status.live:
        for score in ("crpss", "coverage"):
            yield f"live_{score}", labels | {"lead": str(row["lead"])}, row[score]


def _age(moment: str | None, now: datetime) -> float | None:
    return (now - datetime.fromisoformat(moment)).total_seconds() if moment else None
