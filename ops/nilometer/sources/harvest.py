"""Bringing the record of one station or model up to date: ask for what is due, check it, archive it."""

import hashlib
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import xarray as xr

from nilometer.reading import is_page
from nilometer.reading.files import label
from nilometer.sources import quality
from nilometer.sources.assembly import Assembly, overlay, save
from nilometer.sources.download import Download, Downloader
from nilometer.sources.secrets import echoed_in, harmless, reveal
from nilometer.sources.source import Source
from nilometer.sources.state import ArchivedFile, Asked, Piece, Strand
from nilometer.sources.web import TransferError, check_size
from nilometer_plugins.api import File, NilometerError, Part, Provider
from nilometer_plugins.api.provider import NEVER, AbsentError
from nilometer_storage import Store, StoreError

BUNDLE_FROM, UNBUNDLED = 40, 8
"""Once a record has so many small files, all but the newest few become one, so that a cycle opens few."""
_BUNDLE_BYTES = 2**27
_LOOKED_AT_BYTES = 2**24
_ABSENT_DAYS = 7
"""How soon a gap within a record is asked for again."""
_PROBED_PARTS = 12
_DAY = 86_400


@dataclass
class Harvest:
    """One visit on behalf of a strand, which is changed in place.

    What is fetched is kept at once, so a visit that breaks off is not in vain. It comes into use, as
    `strand.files`, only when the record is complete and has passed its checks.
    """

    name: str
    source: Source
    provider: Provider
    id: str
    strand: Strand
    visit: Downloader
    assembly: Assembly
    store: Store
    now: float
    problems: list[str] = field(default_factory=list)
    revision: quality.Revision | None = None

    def run(self, *, newest_only: bool = False) -> None:
        """Whatever the provider does wrong ends in `problems`."""
        self._before = self.strand.model_copy(update={"asked": dict(self.strand.asked)})
        self._pieces: dict[str, Piece] = {piece["key"]: piece for piece in self.strand.pieces}
        try:
            with _about(self.source.url):
                parts = list(self.provider.parts(self.visit, self.id))
            (self._ask_newest if newest_only else self._ask_all)(parts)
            if self._forget_lost_files():
                self._ask_all(parts)
            self._adopt(parts)
        except NilometerError as error:
            self.problems.append(str(error))
        self.strand.pieces = list(self._pieces.values())

    def _ask_newest(self, parts: Sequence[Part]) -> None:
        for part in parts[::-1][:_PROBED_PARTS]:
            if not self._pieces:
                self._ask(part)

    def _ask_all(self, parts: Sequence[Part]) -> None:
        asked = self.strand.asked
        newest = max((at for at, part in enumerate(parts) if "sha256" in asked.get(part.key, {})), default=-1)
        for at, part in enumerate(parts):
            known = asked.get(part.key, {})
            days = min(part.recheck_days, known.get("days", 0))
            if "sha256" not in known:
                days = min(days, _ABSENT_DAYS if at < newest else 0.25)
            if not 0 <= self.now - known.get("at", 0) < days * _DAY:
                self._ask(part)

    def _ask(self, part: Part) -> None:
        known: Asked = self.strand.asked.get(part.key, {})
        try:
            with tempfile.TemporaryDirectory(prefix="nilometer-") as folder, _about(part.url):
                try:
                    answer = self._take(part, Path(folder), known)
                except AbsentError:
                    if not part.optional:
                        raise
                    answer = known
        except NilometerError as error:
            if isinstance(error, TransferError) or not (part.optional or "sha256" in known):
                raise
            self.problems.append(str(error))
            return
        self.strand.asked[part.key] = answer | (
            {"at": self.now, "days": part.recheck_days} if part.recheck_days else {}
        )

    def _take(self, part: Part, folder: Path, known: Asked) -> Asked:
        got = self.visit.download(part, folder / "answer", {} if self._is_reread(part) else known)
        answer: Asked = {"url": label(got.url), "conditions": dict(got.conditions)}
        answer["sha256"] = _sha256(got.path) if got.path else known.get("sha256", "")
        if answer["sha256"] == known.get("sha256") and not got.is_store and not self._is_reread(part):
            return answer
        if got.path and self.provider.absent_as_page and is_page(File(got.path, "")):
            raise AbsentError("the server sent an HTML page, as it does for a missing file. Check `id`.")
        if got.path and part.optional and not got.path.stat().st_size:
            raise AbsentError("it is empty.")
        array = self.assembly.read(got.path or reveal(got.url), got.url, part.options)
        if part.optional and not len(quality.filled(array)):
            raise AbsentError("it has no values.")
        array = self.provider.refine(array)
        quality.check_limits(array, self.source)
        if self.source.accumulate:
            for stamp, piece in _split(array):
                self._keep_values(stamp, piece, got.url, folder)
        elif got.path is None or self.provider.archives_values or _echoes_a_key(got):
            self._keep_values(part.key, array, got.url, folder)
        else:
            self._keep(part.key, array, got.path, label(got.url), snapshot=False)
        return answer

    def _is_reread(self, part: Part) -> bool:
        """Whether values stand in for a file that would have been kept. They depend on the reader's options."""
        piece = self._pieces.get(part.key)
        return bool(piece and piece["file"]["snapshot"] and not self.provider.archives_values)

    def _keep_values(self, key: str, array: xr.DataArray, url: str, folder: Path) -> None:
        check_size(array.nbytes, self.source)
        save(array, folder / "values")
        where = label(url) if key == label(url) else f"{label(url)}#{self.id} {key}".replace("# ", "#")
        self._keep(key, array, folder / "values", where, snapshot=True)

    def _keep(self, key: str, array: xr.DataArray, path: Path, url: str, *, snapshot: bool) -> None:
        if key in self._pieces and self._pieces[key]["sha256"] == _sha256(path):
            return
        file, stamps = self._archive(path, url, snapshot=snapshot), array[array.dims[0]].values
        period = [str(stamp) for stamp in stamps[[0, -1]].astype("M8[D]")]
        self._pieces.pop(key, None)
        self._pieces[key] = {"key": key, "sha256": file["sha256"], "period": period, "file": file}
        if not snapshot and not array.chunks:
            self.assembly.arrays[file["sha256"]] = array

    def _archive(self, path: Path, url: str, *, snapshot: bool) -> ArchivedFile:
        name = "values.nc" if snapshot else PurePosixPath(url).name or "data"
        version = self.store.inputs.add(self.name, url, path, name)
        facts = {"sha256": version.sha256, "size": version.size, "fetched": version.fetched.isoformat()}
        return {"url": url, **facts, "snapshot": snapshot}

    def _adopt(self, parts: Sequence[Part], *, again: bool = False) -> None:
        """Put the pieces to use, if they make a good record."""
        keys, strand = [part.key for part in parts], self.strand
        strand.asked = {key: strand.asked[key] for key in keys if key in strand.asked}
        if not self.source.accumulate:
            order, offered = self._pieces if self.source.provider else keys, set(keys)
            self._pieces = {key: self._pieces[key] for key in order if key in self._pieces and key in offered}
        if not self._pieces:
            if self.problems:
                return
            raise NilometerError(
                f"{label(self.source.url)} has no data for it. Check its id, `since` and other keys."
            )
        if self._files() == strand.files:
            return
        fresh = [piece for piece in self._pieces.values() if piece["file"] not in strand.files]
        old = None
        with suppress(NilometerError, StoreError):  # the source's keys may have changed since
            old = self.assembly.strand(strand.files) if strand.files else None
        try:
            with _about(self.source.url):
                new = self.assembly.strand(self._files())
                self.revision = None if old is None else quality.revision_of(new, old)
                if not again and (rest := self._doubtful(parts, fresh)):
                    for part in rest:
                        self._ask(part)
                    self._adopt(parts, again=True)
                    return
                if self.source.is_remote:
                    quality.check_record(new, old, self.source)
        except NilometerError as error:
            self._undo(fresh, getattr(error, "at", None))
            raise
        self._bundle()
        strand.files, strand.ends = self._files(), quality.end_of(new)

    def _doubtful(self, parts: Sequence[Part], fresh: Sequence[Piece]) -> list[Part]:
        """A revision that reaches the start of what was fetched may reach further: never splice two versions."""
        if not fresh or not self.revision or self.revision.first > min(piece["period"][0] for piece in fresh):
            return []
        unasked = [
            part for part in parts if self.strand.asked.get(part.key, {}).get("at", self.now) != self.now
        ]
        return [part for part in unasked if part.recheck_days < NEVER]

    def _undo(self, fresh: Sequence[Piece], at: str | None) -> None:
        """Forget the refused pieces, so that they are asked for again."""
        refused = {
            each["key"] for each in fresh if at is None or each["period"][0] <= at <= each["period"][1]
        }
        former = {each["key"]: each for each in self._before.pieces if each["file"] in self.strand.files}
        kept = {key: piece for key, piece in self._pieces.items() if key not in refused}
        self._pieces, self.revision = (
            {key: each for key, each in former.items() if key in refused | set(kept)} | kept,
            None,
        )
        if self.source.accumulate:
            self.strand.asked = self._before.asked
        else:
            self.strand.asked = {key: each for key, each in self.strand.asked.items() if key not in refused}

    def _files(self) -> list[ArchivedFile]:
        files = [piece["file"] for piece in self._pieces.values()]
        return list({(file["url"], file["sha256"]): file for file in files}.values())

    def _bundle(self) -> None:
        while True:
            loose = [each for each in self._pieces.values() if each["file"]["sha256"] == each["sha256"]]
            if len(loose) < BUNDLE_FROM or not (self.provider.archives_values or self.source.accumulate):
                return
            count = min(len(loose) - UNBUNDLED, _BUNDLE_BYTES // max(each["file"]["size"] for each in loose))
            if count < 2:
                return
            url = f"{label(self.source.url)}#{self.id} {loose[0]['key']} … {loose[count - 1]['key']}"
            with tempfile.TemporaryDirectory(prefix="nilometer-") as folder:
                save(
                    overlay([self.assembly.piece(each["file"]) for each in loose[:count]]),
                    Path(folder, "values"),
                )
                file = self._archive(Path(folder, "values"), url, snapshot=True)
            self._pieces |= {each["key"]: {**each, "file": file} for each in loose[:count]}

    def _forget_lost_files(self) -> bool:
        """Whether any had gone from the archive, or was damaged there, and can be fetched again.

        Looking means reading them all, so a large record is looked at only when it is about to be read.
        """
        files, lost = self._files(), []
        idle = files == self.strand.files and sum(file["size"] for file in files) > _LOOKED_AT_BYTES
        for file in () if idle or self.source.accumulate else files:
            try:
                self.store.inputs.path(file["sha256"])
            except StoreError:
                lost += [key for key, piece in self._pieces.items() if piece["file"] == file]
        for key in lost:
            del self._pieces[key]
            self.strand.asked.pop(key, None)
        return bool(lost)


def _split(array: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    """Each run without the padding that others gave it, or else the whole series, and when it starts."""
    if "init" not in array.dims:
        yield str(array["time"].values[0]), array
        return
    for init in quality.filled(array):
        run = array.sel(init=[init])
        leads = quality.filled(run.transpose("lead", ...))
        run = run.sel(lead=slice(leads[0], leads[-1]))
        yield str(init), run.dropna("member", how="all") if "member" in run.dims else run


def _echoes_a_key(got: Download) -> bool:
    return bool(got.path and "://" in got.url and got.path.stat().st_size < 2**28 and echoed_in(got.path))


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def _about(url: str) -> Iterator[None]:
    """Whatever goes wrong inside becomes a message that names the address, and holds no key."""
    try:
        yield
    except NilometerError as error:
        verb = "use" if isinstance(error, quality.RefusedError) else "fetch"
        named = str(error).startswith(("Cannot ", label(url)))
        error.args = (harmless(str(error) if named else f"Cannot {verb} {label(url)}: {error}"),)
        raise
    except StoreError:
        raise
    except Exception as error:
        raise NilometerError(
            f"Cannot fetch {label(url)}: its answer is not what was expected ({harmless(repr(error))[:200]}). "
            "Check the source's `url`, or try again later."
        ) from None
