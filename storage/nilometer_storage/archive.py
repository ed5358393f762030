"""The input archive: every distinct version of every fetched file.

``files/<sha256>/<name>`` holds the content, and ``sources/<source>/<hash of the URL>/`` one record for each
time that a URL's content changed. Content is written before its record and deleted after it.
"""

import contextlib
import dataclasses
import hashlib
import io
import os
import shutil
import tempfile
import urllib.parse
import weakref
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

from nilometer_storage import locks
from nilometer_storage.errors import DamageError, StoreError
from nilometer_storage.files import Files, LocalFiles, files_at
from nilometer_storage.text import file_name, plain

WAIT_SECONDS = 120.0

Content = bytes | os.PathLike[str] | IO[bytes] | Iterable[bytes]


@dataclasses.dataclass(frozen=True)
class Version:
    """One content of one URL of a source."""

    source: str
    url: str
    name: str
    sha256: str
    size: int
    fetched: datetime
    """When this content was first seen, in UTC."""
    metadata: dict[str, Any] = dataclasses.field(default_factory=dict, hash=False)


class InputArchive:
    """The folder ``inputs/`` of a store."""

    def __init__(self, root: Files) -> None:
        self._root, self._files = root, root.within("inputs")
        self._downloads: Files | None = None
        self._checked: set[Path] = set()

    def add(
        self,
        source: str,
        url: str,
        content: Content,
        name: str | None = None,
        fetched: datetime | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> Version:
        """Archive what a URL gave: bytes, a local file, a stream or an iterable of bytes.

        If that is what it gave last time, the earlier version is returned, with `metadata` if that is
        given. An error in reading `content` passes through, and nothing is recorded.
        """
        name = name or urllib.parse.unquote(url.partition("?")[0].rstrip("/").rpartition("/")[2]) or "data"
        with tempfile.SpooledTemporaryFile(2**22) as spool:
            sha256, size = _spool(content, spool)
            version = Version(source, url, name, sha256, size, _utc(fetched), plain(metadata or {}))
            last = self.latest(source, url)
            if last and last.sha256 == sha256:
                version = last if metadata is None else dataclasses.replace(last, metadata=version.metadata)
            elif last and last.fetched >= version.fetched:  # the order holds even if a clock was set back
                version = dataclasses.replace(version, fetched=last.fetched + datetime.resolution)
            if not self._is_sound(version):
                self._keep(version, spool)
            if version != last:
                with locks.hold(self._root, "inputs", WAIT_SECONDS):
                    if not self._files.exists(_content_key(version)):  # retention has run meanwhile
                        self._keep(version, spool)
                    self._files.write_json(_record_key(version), dataclasses.asdict(version))
        return version

    def latest(self, source: str, url: str, as_of: datetime | None = None) -> Version | None:
        """The newest version of one URL, among those fetched by `as_of`."""
        folder = _url_folder(source, url)
        keys = [f"{folder}/{name}" for name in self._files.children(folder)]
        return next(iter(self._read(_newest_keys(keys, as_of))), None)

    def current(self, source: str, as_of: datetime | None = None) -> list[Version]:
        """The newest version of each URL of a source, among those fetched by `as_of`, sorted by URL."""
        keys = _newest_keys(self._files.list(f"sources/{file_name(source)}"), as_of)
        return sorted(self._read(keys), key=lambda version: version.url)

    def versions(self, source: str | None = None) -> list[Version]:
        """Every version of one source or of all, oldest first."""
        keys = self._files.list("sources" if source is None else f"sources/{file_name(source)}")
        return sorted(self._read(keys), key=lambda version: (version.fetched, version.url))

    def path(self, version: Version | str) -> Path:
        """A local file, to be read only, with the content of a version or of a SHA-256.

        It is checked against its hash. A download from a remote store lasts as long as this object.
        """
        if isinstance(version, Version):
            sha256, key = version.sha256, _content_key(version)
        else:
            sha256, key = version, next(iter(self._files.list(f"files/{file_name(version)}")), "")
        if not key or not self._files.exists(key):
            raise StoreError(
                f"The input {sha256} is not in {self._files}. Fetch it again, or restore it from a backup."
            )
        path = Path(self._files.root, key) if isinstance(self._files, LocalFiles) else self._download(key)
        if path not in self._checked:
            with path.open("rb") as file:
                if _sha256(file) != sha256:
                    raise DamageError(f"{self._files}/{key} does not match its hash. Fetch it again.")
            self._checked.add(path)
        return path

    def _download(self, key: str) -> Path:
        if self._downloads is None:
            self._downloads = files_at(tempfile.mkdtemp(prefix="nilometer-inputs-"))
            weakref.finalize(self, _discard, self._downloads.root, os.getpid())
        path = Path(self._downloads.root, key)
        if path not in self._checked:
            with self._files.stream(key) as stream:
                self._downloads.write(key, stream)
        return path

    def prune(self, keep: Iterable[str], before: datetime, *, retired: Iterable[str] = ()) -> list[Version]:
        """Drop the versions that had been replaced by `before`, and return them.

        Content whose hash is in `keep` stays. So does the newest version of each URL, unless the URL is
        among the `retired` ones and that version was fetched by `before`.
        """
        keep, retired, before = set(keep), set(retired), _utc(before)
        with locks.hold(self._root, "inputs", WAIT_SECONDS) as check:
            files, versions = self._files.guarded(check), self.versions()
            in_force = set(_newest_keys(map(_record_key, versions), before))
            dropped = [
                v
                for v in versions
                if v.fetched <= before
                and v.sha256 not in keep
                and (_record_key(v) not in in_force or v.url in retired)
            ]
            for version in dropped:
                files.delete(_record_key(version))
            needed = keep | {version.sha256 for version in set(versions) - set(dropped)}
            for key in files.list("files"):
                if key.split("/")[1] not in needed:
                    files.delete(key)
        return dropped

    def verify(self) -> list[str]:
        """Hash every archived file. Returns a sentence for each fault."""
        faults = []
        for record in self._files.list("sources"):
            try:
                for version in self._read([record]):
                    if not self._is_sound(version):
                        raise DamageError(f"{self._files}/{_content_key(version)} is missing or changed")
            except StoreError as error:
                faults.append(str(error))
        return list(dict.fromkeys(faults))

    def _keep(self, version: Version, content: IO[bytes]) -> None:
        content.seek(0)
        self._files.write(_content_key(version), content)

    def _is_sound(self, version: Version) -> bool:
        if not self._files.exists(_content_key(version)):
            return False
        with self._files.stream(_content_key(version)) as stream:
            return _sha256(stream) == version.sha256

    def _read(self, keys: list[str]) -> list[Version]:
        def version(key: str) -> Version | None:
            if not key.endswith(".json") or (record := self._files.read_json(key)) is None:
                return None
            try:
                fields = {field.name: record[field.name] for field in dataclasses.fields(Version)}
                fields["fetched"] = datetime.fromisoformat(record["fetched"])
                return Version(**fields)
            except (KeyError, TypeError, ValueError) as error:
                raise DamageError(f"{self._files}/{key} is not the record of an input") from error

        with ThreadPoolExecutor(8) as pool:
            return list(
                filter(None, (map if isinstance(self._files, LocalFiles) else pool.map)(version, keys))
            )


def _spool(content: Content, spool: IO[bytes]) -> tuple[str, int]:
    digest = hashlib.sha256()
    with contextlib.ExitStack() as stack:
        given: Any = io.BytesIO(content) if isinstance(content, bytes) else content
        given = stack.enter_context(Path(given).open("rb")) if isinstance(given, os.PathLike) else given
        for block in iter(lambda: given.read(2**20), b"") if hasattr(given, "read") else given:
            digest.update(block)
            try:
                spool.write(block)
            except OSError as error:
                raise StoreError(
                    f"Cannot hold a download in {tempfile.gettempdir()}: {error.strerror}. "
                    "Free some space there, or set TMPDIR."
                ) from error
    return digest.hexdigest(), spool.tell()


def _sha256(stream: IO[bytes]) -> str:
    digest = hashlib.sha256()
    while block := stream.read(2**20):
        digest.update(block)
    return digest.hexdigest()


def _discard(folder: str, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)


def _utc(moment: datetime | None) -> datetime:
    if moment is None:
        return datetime.now(UTC)
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def _stamp(moment: datetime) -> str:
    return f"{moment.year:04}{moment:%m%dT%H%M%S.%f}Z.json"


def _url_folder(source: str, url: str) -> str:
    return f"sources/{file_name(source)}/{hashlib.sha256(os.fsencode(url)).hexdigest()[:16]}"


def _record_key(version: Version) -> str:
    return f"{_url_folder(version.source, version.url)}/{_stamp(version.fetched)}"


def _content_key(version: Version) -> str:
    return f"files/{version.sha256}/{file_name(version.name)}"


def _newest_keys(keys: Iterable[str], as_of: datetime | None) -> list[str]:
    """Of the records in each folder, the last one by `as_of`."""
    newest = {}
    for key in sorted(keys):
        folder, _, name = key.rpartition("/")
        if name.endswith("Z.json") and (as_of is None or name <= _stamp(_utc(as_of))):
            newest[folder] = key
    return list(newest.values())
