"""Fetching each source once, archiving what can be read, and falling back on the last good version."""

import hashlib
import json
import logging
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
import xarray as xr

from nilometer.prepare.times import day_range
from nilometer.registry import Registry
from nilometer.sources import quality
from nilometer.sources.assembly import Assembly
from nilometer.sources.download import Address, Downloader
from nilometer.sources.extension import Extension, ended_by, extend
from nilometer.sources.harvest import Harvest
from nilometer.sources.source import Source
from nilometer.sources.state import ArchivedFile, State, Strand, names_in, state_key
from nilometer_plugins.api import NilometerError, Provider, Step
from nilometer_storage import DamageError, Store

_KEPT_REVISIONS = 20
_TOLD_PROBLEMS = 3
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Fetched:
    """One source as it stands in the archive."""

    name: str
    assembly: Assembly
    files: list[ArchivedFile]
    """With the source's table, all that it takes to make `array` again."""
    stale: str = ""
    """Why this is the last good version, and not today's."""
    revision: str = ""
    """How this version rewrote the values of the one before."""

    @cached_property
    def array(self) -> xr.DataArray:
        """Read on first use, so that comparing hashes is cheap."""
        try:
            return self.assembly.whole(self.files)
        except NilometerError as error:
            raise NilometerError(f"The source '{self.name}': {error}") from None


class Fetcher:
    """The sources as one cycle sees them: each is fetched when first asked for, and then holds still.

    Args:
        pinned: The `files` that a source once had, to make it from the archive as it was then.
        offline: Ask no provider, and take each source's last good version.
        now: The moment by which providers' files are dated and aged. It is not a cycle's `as_of`.
    """

    def __init__(
        self,
        sources: Mapping[str, Source],
        store: Store,
        registry: Registry,
        *,
        pinned: Mapping[str, Sequence[ArchivedFile]] | None = None,
        offline: bool = False,
        now: datetime | None = None,
    ) -> None:
        self._sources, self._store, self._registry = sources, store, registry
        self._pinned, self._offline, self._now = pinned or {}, offline, now or clock()
        self._results: dict[str, Fetched | NilometerError] = {}

    def fetch(self, name: str) -> Fetched:
        """The source alone, without its extension."""
        if name not in self._results:
            try:
                self._results[name] = self._newest_good(name)
            except NilometerError as error:
                self._results[name] = NilometerError(f"The source '{name}': {error}")
        if isinstance(result := self._results[name], NilometerError):
            raise result
        return result

    def record(self, name: str, until: np.datetime64 | None = None) -> Extension:
        """The source with its extensions. Values from `until` on are dropped first, so they set no level."""
        source, array = self._sources[name], self.fetch(name).array
        if source.end:
            array = ended_by(array, Step.DAY.add(day_range(source.end, "end")[1], 1))
        array = array if until is None else ended_by(array, until)
        if not source.extended_by:
            return Extension(array)
        later = self.record(source.extended_by, until).array
        where = f"The source '{name}' cannot be extended by '{source.extended_by}'"
        return extend(array, later, source.level_match, where)

    def _newest_good(self, name: str, *, newest_only: bool = False) -> Fetched:
        source = self._sources[name]
        assembly = Assembly(source, self._store, self._registry)
        if name in self._pinned:
            return Fetched(name, assembly, list(self._pinned[name]))
        provider, state = self._provider(source), self._state(name)
        before = state.model_dump()
        url = source.portable_url if source.accumulate else source.url
        keys = {label: _identity(source, provider, id, url) for label, id in provider.ids().items()}
        for label, key in keys.items() if source.accumulate else ():
            if key not in state.strands:
                self._inherit(state, key, _identity(source, provider, provider.ids()[label], source.url))
        # What was accumulated cannot be fetched again, so it outlives a change of the source's keys.
        state.strands = {
            key: each for key, each in state.strands.items() if each.accumulated or key in keys.values()
        }
        strands = {
            label: state.strands.setdefault(key, Strand(accumulated=source.accumulate))
            for label, key in keys.items()
        }
        if not self._offline:
            self._visit(name, provider, state, strands, assembly, newest_only=newest_only)
        complete = all(strand.files for strand in strands.values())
        state.files = [
            file | ({"of": [provider.dimension, label]} if provider.ids()[label] else {})
            for label, strand in strands.items()
            for file in (strand.files if complete else ())
        ]
        if not self._offline and state.model_dump() != before:
            self._store.files.write_json(state_key(name), state.model_dump())
        if not complete:
            raise NilometerError(state.problem or "it has not been fetched yet. Run a cycle.")
        return Fetched(name, assembly, state.files, state.problem, state.revision)

    def _state(self, name: str) -> State:
        try:
            return State.load(self._store, name)
        except DamageError:
            if self._sources[name].accumulate:
                raise
            return State()  # all that it knew can be fetched again

    def _inherit(self, state: State, key: str, in_full: str) -> None:
        """Take over what was accumulated under the file's full path, or by a source of a name that has gone."""
        if in_full in state.strands:
            state.strands[key] = state.strands.pop(in_full)
            return
        gone = [State.load(self._store, name) for name in names_in(self._store) if name not in self._sources]
        if found := [each.strands[old] for each in gone for old in (key, in_full) if old in each.strands]:
            state.strands[key] = max(found, key=lambda strand: strand.ends or "")

    def _provider(self, source: Source) -> Provider:
        if not source.provider:
            return Address(source)
        kind = self._registry.find("provider", source.provider)
        provider: Provider = kind(kind.options_model(**source.provider_options))
        return provider

    def _visit(
        self,
        name: str,
        provider: Provider,
        state: State,
        strands: Mapping[str, Strand],
        assembly: Assembly,
        *,
        newest_only: bool,
    ) -> None:
        source, problems, now = self._sources[name], [], self._now.astimezone(UTC)
        visit = Downloader(source, provider, np.datetime64(now.date()), state.not_before)
        with closing(visit.client):
            for label, strand in strands.items():
                id, files, about = provider.ids()[label], strand.files, f"{label}: " if label else ""
                harvest = Harvest(
                    name, source, provider, id, strand, visit, assembly, self._store, now.timestamp()
                )
                harvest.run(newest_only=newest_only)
                problems += [
                    about + each for each in harvest.problems or _stopped(source, strand, visit.today)
                ]
                state.changed = now.isoformat() if strand.files != files else state.changed
                if harvest.revision:
                    logger.warning("The source '%s': %s%s", name, about, harvest.revision.text)
                    state.revisions.append(
                        {"noticed": now.isoformat(), "text": about + harvest.revision.text}
                    )
        more = [f"And {len(problems) - _TOLD_PROBLEMS} more."] if len(problems) > _TOLD_PROBLEMS else []
        state.problem = " ".join(problems[:_TOLD_PROBLEMS] + more)
        state.revisions, state.not_before = state.revisions[-_KEPT_REVISIONS:], visit.client.not_before
        state.ends = max((strand.ends for strand in strands.values() if strand.ends), default=None)


def clock() -> datetime:
    return datetime.now(UTC)


def probe(name: str, source: Source, registry: Registry) -> str:
    """Fetch only a source's newest part, keep nothing, and say what it holds. A stale source is an error."""
    with tempfile.TemporaryDirectory(prefix="nilometer-") as folder:
        fetcher = Fetcher({name: source.model_copy(update={"prepare": None})}, Store(folder), registry)
        fetched = fetcher._newest_good(name, newest_only=True)
        array = fetched.assembly.whole(fetched.files)
        stamps = quality.filled(array).astype("M8[D]")
    shape = ", ".join(f"{dim} {size}" for dim, size in array.sizes.items())
    found = f"its newest part has {array.name} in {array.attrs.get('units') or 'unknown units'} ({shape})"
    found += f", {stamps[0]} to {stamps[-1]}" if len(stamps) else ", all missing"
    if fetched.stale:
        raise NilometerError(f"{fetched.stale} Otherwise {found}.")
    return found


def _identity(source: Source, provider: Provider, id: str, url: str) -> str:
    """Changes with the keys that make a strand another record, for which the last one is no stand-in."""
    facts: list[object] = [source.provider or url, id, source.accumulate]
    facts.append(provider.options.model_dump(mode="json", exclude=set(provider.choosing)))
    if source.accumulate:
        facts += [source.variable, {key: source.reader_options.get(key) for key in ("region", "station")}]
    elif provider.archives_values:
        facts += [source.variable, source.reader, source.reader_options, "" if provider.url else source.url]
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()[:16]


def _stopped(source: Source, strand: Strand, today: np.datetime64) -> list[str]:
    if not source.stale_after_days or not strand.ends or source.end:
        return []
    days = int((today - np.datetime64(strand.ends)) / np.timedelta64(1, "D"))
    if days <= source.stale_after_days:
        return []
    return [
        f"It has stopped growing: its values end at {strand.ends}, {days} days ago. See whether the provider has "
        "moved to a new version, or raise `stale_after_days`."
    ]
