"""How a product's part of a cycle ended. The last one is kept in the store, for `status` and the bulletin."""

import contextlib
import time
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from nilometer_plugins.api import NilometerError, NilometerWarning
from nilometer_storage import DamageError, Store, StoreError


class ClusterError(Exception):
    """The Dask cluster failed. That says nothing of the data, so no step may take it for their fault."""


@dataclass
class Outcome:
    product: str
    published: list[str] = field(default_factory=list)
    """The inits that were written."""
    reissued: list[str] = field(default_factory=list)
    """Those of them that replaced an issue."""
    newest: str | None = None
    """The newest init in the store."""
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    waiting: str | None = None
    """What the newest scheduled issue lacks, if it waits for its inputs."""
    stale: dict[str, str] = field(default_factory=dict)
    """The sources that cannot be fetched or are far behind, and why."""
    busy: bool = False
    """Whether another cycle held the product, so that this one left it alone."""
    retrospective: bool = False
    """Whether it acted as of a date before the newest issue, and so says nothing of how the product fares."""
    basis: str = ""
    """A digest of all that the cycle saw. One that sees the same has nothing to do."""
    started: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    seconds: float = 0.0
    cycles: int = 0
    failures: int = 0
    """How many cycles have been recorded with this one, and how many of them failed."""

    @property
    def summary(self) -> str:
        """What was done, in a few words."""
        if self.busy:
            return "another cycle is working on it"
        verb = "reissued" if self.reissued == self.published else "published"
        if len(self.published) > 1:
            return f"{verb} {len(self.published)} issues, {self.published[0]} to {self.published[-1]}"
        if self.published:
            return f"{verb} the issue of {self.published[0]}"
        if self.error:
            return "failed"
        done = f"nothing due; the newest issue is of {self.newest}" if self.newest else "nothing due yet"
        return f"{done}; the next waits, as {self.waiting}" if self.waiting else done

    @contextlib.contextmanager
    def catching(self) -> Iterator[None]:
        """Take in the error, the warnings and the duration of a block."""
        began = time.monotonic()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", NilometerWarning)
            try:
                yield
            except (NilometerError, StoreError, ClusterError) as error:
                self.error = self.error or str(error)
            except MemoryError:
                self.error = "It ran out of memory. Give it a smaller region, fewer members or more memory."
            except Exception as error:
                self.error = self.error or _unexpected(error)
        ours = (str(each.message) for each in caught if issubclass(each.category, NilometerWarning))
        self.warnings = list(dict.fromkeys([*self.warnings, *ours]))
        self.seconds = round(self.seconds + time.monotonic() - began, 3)

    def close(self, store: Store, *, record: bool) -> None:
        """Note the newest issue, and with `record` keep this as the product's last outcome."""
        with self.catching():
            inits = store.forecasts(self.product).inits()
            self.newest = str(inits[-1].astype("M8[D]")) if len(inits) else None
        if record and not self.retrospective:
            with self.catching():
                self.save(store)

    def save(self, store: Store) -> None:
        """`cycles` stays 0 if the store does not take it."""
        last = last_outcome(store, self.product) or Outcome(self.product)
        counts = {"cycles": last.cycles + 1, "failures": last.failures + bool(self.error)}
        store.files.write_json(f"state/products/{self.product}.json", asdict(self) | counts)
        self.cycles, self.failures = counts.values()


def last_outcome(store: Store, product: str) -> Outcome | None:
    """That of the last cycle that worked on the product."""
    saved = read_note(store, f"products/{product}")
    return Outcome(**{f.name: saved[f.name] for f in fields(Outcome) if f.name in saved}) if saved else None


def read_note(store: Store, name: str) -> dict[str, Any]:
    """`state/<name>.json`. The service can do without any of these, so a damaged one counts as empty."""
    try:
        note = store.files.read_json(f"state/{name}.json")
    except DamageError:
        return {}
    return note if isinstance(note, dict) else {}


def warn(message: str) -> None:
    warnings.warn(message, NilometerWarning, stacklevel=2)


def _unexpected(error: Exception) -> str:
    """A fault in code, with the place where it arose."""
    *_, (frame, line) = traceback.walk_tb(error.__traceback__)
    return (
        f"{type(error).__name__}: {error} (in {Path(frame.f_code.co_filename).name}, line {line}). This is a "
        "fault in the processor or in Nilometer: report it to the author."
    )
