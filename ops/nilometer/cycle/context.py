"""What the steps of one cycle share: the configuration, the clock and the fetched sources."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from nilometer.config import Config
from nilometer.engine import Job
from nilometer.engine.roles import Given, check_roles
from nilometer.engine.workers import Mapper
from nilometer.prepare.times import SUBDAILY
from nilometer.sources import Fetcher
from nilometer.sources.extension import Extension
from nilometer_plugins.api import NilometerError, Processor

_WESTERN_DAY_ENDS = np.timedelta64(12, "h")
"""How long after midnight UTC a gauge's day may end. The engine makes the exact cut."""


@dataclass(frozen=True)
class Prepared:
    """A product's job, and the record of each source that went into it."""

    job: Job
    records: Mapping[str, Extension]


class Cycle:
    """One pass over some products.

    Args:
        as_of: The moment to act as of, in place of now. Without a time zone it is in each product's own.
        punctual: Make no issue before its scheduled time, although its data have come.
        report: Is told what is being worked on.
        mapper: Runs the tiles, in place of this machine's cores.
    """

    def __init__(
        self,
        config: Config,
        as_of: datetime | None = None,
        *,
        punctual: bool = False,
        report: Callable[[str], None] = lambda words: None,
        mapper: Mapper | None = None,
    ) -> None:
        self.config, self.as_of, self.punctual, self.report = config, as_of, punctual, report
        self.mapper = mapper
        self.now = as_of or datetime.now(UTC)
        self.fetcher = Fetcher(config.sources, config.store, config.registry)

    def today(self, name: str) -> np.datetime64:
        """The date in a product's time zone."""
        return self.config.products[name].timetable.day_of(self.now)

    def processor(self, name: str) -> Processor[Any, Any]:
        """A product's processor, checked against its options and the roles of its inputs."""
        product = self.config.products[name]
        processor = self.config.registry.processor(product.processor, product.options)
        check_roles(processor, set(product.inputs))
        return processor

    def known(self, name: str, source: str, until: np.datetime64) -> Extension:
        """A product's source, with the days that had ended by `until`."""
        if self.fetcher.fetch(source).array.attrs.get("step") == SUBDAILY:
            until = min(until + _WESTERN_DAY_ENDS, self.config.products[name].timetable.utc(self.now))
        return self.fetcher.record(source, until)

    def prepare(self, name: str, until: np.datetime64, doing: str = "") -> Prepared:
        """A product's job on the observations that had ended by `until`. The engine cuts the models."""
        product, processor, records = self.config.products[name], self.processor(name), {}

        def array(source: str, role: str) -> xr.DataArray:
            records[source] = (
                self.fetcher.record(source) if role == "model" else self.known(name, source, until)
            )
            if not records[source].array.size:
                raise NilometerError(
                    f"The source '{source}' has no values before {until}. Check its `end`, the product's "
                    "`start` and --as-of."
                )
            return records[source].array

        inputs: dict[str, Given] = {
            role: array(named, role)
            if isinstance(named, str)
            else {model: array(source, role) for model, source in named.items()}
            for role, named in product.inputs.items()
        }

        def progress(done: int, total: int) -> None:
            self.report(f"{name}: {doing}, part {done} of {total}")

        job = Job(processor, inputs, product.settings, progress=progress, mapper=self.mapper)
        published = self.config.store.forecasts(name)
        if "model" in inputs and not (product.horizon or product.leads) and published.exists():
            # The default horizon follows the model's reach, but all issues of a store have the same leads.
            leads = tuple(published.open()["lead"].values.tolist())
            settings = product.settings.model_copy(update={"leads": leads})
            job = Job(processor, inputs, settings, progress=progress, mapper=self.mapper)
        return Prepared(job, records)

    def fetch(self, name: str) -> None:
        """Fetch a product's sources, each as a step of its own."""
        for source in self.config.sources_of(name):
            self.report(f"{name}: fetching {source}")
            self.fetcher.fetch(source)

    def stale_sources(self, name: str) -> dict[str, str]:
        """The sources of a product that are in their last good version, and why."""
        reasons = {source: self.fetcher.fetch(source).stale for source in self.config.sources_of(name)}
        return {source: reason for source, reason in reasons.items() if reason}
