"""Files under one folder or URL, each written whole or not at all."""

import contextlib
import copy
import errno
import io
import json
import mimetypes
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, Self

import fsspec
from fsspec.implementations.local import LocalFileSystem

from nilometer_storage.errors import DamageError, StoreError
from nilometer_storage.text import to_json

PARTIAL = ".~partial"
LARGEST_PUT = 64 * 2**20


def files_at(url: str | os.PathLike[str], storage_options: dict[str, Any] | None = None) -> "Files":
    """The files under a path or any fsspec URL. Nothing is created until something is written."""
    url = os.fspath(url)
    if "://" not in url:
        return LocalFiles(LocalFileSystem(), str(Path(url).expanduser().absolute()))
    try:
        fs, root = fsspec.url_to_fs(url, **{"use_listings_cache": False, **(storage_options or {})})
    except (ImportError, ValueError) as error:
        mend = "Run: pip install s3fs" if url.startswith("s3") else "Check the URL's scheme."
        raise StoreError(f"Cannot open {_public(url)}: {error}. {mend}") from error
    if isinstance(fs, LocalFileSystem):
        return LocalFiles(fs, root)
    return (S3Files if "s3" in fs.protocol else Files)(fs, root, url)


def _public(url: str) -> str:
    return re.sub(r"(?<=://)[^/@]*@", "", url)


class Files:
    """Files on any fsspec file system, named by keys such as ``bulletins/2026-06/index.html``."""

    def __init__(self, fs: Any, root: str, url: str | None = None) -> None:
        self.fs = fs
        self.root = root.rstrip("/")
        self.url = (url or root).rstrip("/")
        self.guard: Callable[[], None] | None = None

    def __str__(self) -> str:
        return _public(self.url)

    def within(self, folder: str) -> Self:
        """The files of a subfolder."""
        inner = copy.copy(self)
        inner.root, inner.url = self._path(folder), self.url_of(folder)
        return inner

    def guarded(self, guard: Callable[[], None]) -> Self:
        """The same files for their one writer: `guard` runs before each change, and may forbid it."""
        same = copy.copy(self)
        same.guard = guard
        return same

    def url_of(self, key: str) -> str:
        return f"{self.url}/{key}"

    def exists(self, key: str) -> bool:
        with self._explained("read", key):
            return bool(self.fs.exists(self._path(key)))

    def read(self, key: str) -> bytes | None:
        """The file's content, or None if there is no such file."""
        with self._explained("read", key):
            try:
                return self._get(self._path(key))
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return None

    def read_json(self, key: str, default: Any = None) -> Any:
        data = self.read(key)
        try:
            return default if data is None else json.loads(data)
        except ValueError as error:
            raise DamageError(f"{self}/{key} is not valid JSON ({error})") from error

    @contextlib.contextmanager
    def stream(self, key: str) -> Iterator[IO[bytes]]:
        """A file too large to read at once."""
        with self._explained("read", key), self.fs.open(self._path(key), "rb") as file:
            yield file

    def write(self, key: str, data: bytes | str | IO[bytes]) -> None:
        """Create or replace a file atomically. A stream must be seekable and at its start."""
        data = data.encode() if isinstance(data, str) else data
        with self._explained("write", key):
            self._put(self._path(key), io.BytesIO(data) if isinstance(data, bytes) else data)

    def write_json(self, key: str, value: Any) -> None:
        self.write(key, to_json(value, indent=1))

    def create(self, key: str, data: bytes) -> bool:
        """Write a file unless it exists. Of several callers at once, one gets True."""
        with self._explained("write", key):
            try:
                self.fs.pipe_file(self._path(key), data, mode="create")
            except FileExistsError:
                return False
        return True

    def copy(self, source: str, key: str) -> None:
        data = self.read(source)
        if data is None:
            raise DamageError(f"{self}/{source} is missing")
        self.write(key, data)

    def delete(self, key: str) -> None:
        """Remove a file, if it is there."""
        with self._explained("delete", key), contextlib.suppress(FileNotFoundError):
            self._check()
            self._remove(self._path(key))

    def children(self, folder: str) -> list[str]:
        """The sorted names of the files and folders directly in a folder."""
        with self._explained("list", folder):
            try:
                paths = self.fs.ls(self._path(folder), detail=False)
            except FileNotFoundError:
                return []
        return sorted(p.rstrip("/").rpartition("/")[2] for p in paths if not p.endswith(PARTIAL))

    def list(self, folder: str = "") -> list[str]:
        """The sorted keys of all files below a folder."""
        with self._explained("list", folder):
            paths = self.fs.find(self._path(folder.rstrip("/")) if folder else self.root)
        return sorted(p[len(self.root) + 1 :] for p in paths if not p.endswith(PARTIAL))

    def _path(self, key: str) -> str:
        if "\0" in key or {"", ".", ".."} & set(key.split("/")):
            raise StoreError(f"{key!r} is not a file inside {self}. Give a relative name without '..'.")
        return f"{self.root}/{key}"

    def _check(self) -> None:
        if self.guard:
            self.guard()

    def _get(self, path: str) -> bytes:
        return bytes(self.fs.cat_file(path))

    def _put(self, path: str, data: IO[bytes]) -> None:
        partial = f"{path}.{uuid.uuid4().hex}{PARTIAL}"
        self.fs.makedirs(path.rpartition("/")[0], exist_ok=True)
        with self.fs.open(partial, "wb") as file:
            shutil.copyfileobj(data, file)
        self._check()
        self.fs.mv(partial, path)

    def _remove(self, path: str) -> None:
        self.fs.rm_file(path)
        with contextlib.suppress(OSError):
            # With a guard, no one else is about to write into the folders that this has emptied.
            while self.guard and (path := path.rpartition("/")[0]) != self.root:
                self.fs.rmdir(path)

    @contextlib.contextmanager
    def _explained(self, verb: str, key: str) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except Exception as error:  # each file system's client has error types of its own
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                mend = "Free some space and run again; nothing published is lost."
            elif isinstance(error, PermissionError):
                mend = "Check this user's permissions or credentials."
            else:
                mend = "Check that the store's location is right, can be reached and allows this."
            cause = _public(getattr(error, "strerror", None) or str(error) or type(error).__name__)
            raise StoreError(f"Cannot {verb} {self}/{key}: {cause}. {mend}") from error


class S3Files(Files):
    """Objects on S3. A guarded write is conditional, so that one delayed on its way cannot land late."""

    def _call(self, method: str, path: str, **arguments: Any) -> Any:
        bucket, _, key = path.partition("/")
        return self.fs.call_s3(method, Bucket=bucket, Key=key, **arguments)

    def _put(self, path: str, data: IO[bytes]) -> None:
        size = data.seek(0, os.SEEK_END)
        data.seek(0)
        kind = mimetypes.guess_type(path)[0] or "application/octet-stream"
        if size > LARGEST_PUT and not self.guard:
            upload = self.fs.open(path, "wb", autocommit=False, ContentType=kind)
            try:
                with upload:
                    shutil.copyfileobj(data, upload)
                upload.commit()
            except BaseException:
                upload.discard()
                raise
            return
        condition = self._unchanged(path)
        try:
            self._call("put_object", path, Body=data.read(), ContentType=kind, **condition)
        except OSError:
            self._check()
            raise

    def _remove(self, path: str) -> None:
        if "IfNoneMatch" not in (condition := self._unchanged(path)):
            self._call("delete_object", path, **condition)

    def _unchanged(self, path: str) -> dict[str, str]:
        """The object is looked at before the lock is, so what a later holder writes voids the condition."""
        if not self.guard:
            return {}
        try:
            condition = {"IfMatch": self._call("head_object", path)["ETag"]}
        except FileNotFoundError:
            condition = {"IfNoneMatch": "*"}
        self.guard()
        return condition


class LocalFiles(Files):
    """Files on a disk: written aside, flushed, and renamed into place."""

    def copy(self, source: str, key: str) -> None:
        """A hard link where the disk has them, which is safe because no file is changed in place."""
        try:
            with self._replacing(Path(self._path(key))) as partial:
                os.link(self._path(source), partial)
        except OSError:
            super().copy(source, key)

    def _get(self, path: str) -> bytes:
        return Path(path).read_bytes()

    def _put(self, path: str, data: IO[bytes]) -> None:
        with self._replacing(Path(path)) as partial, partial.open("xb") as file:
            shutil.copyfileobj(data, file, 2**20)
            file.flush()
            os.fsync(file.fileno())

    @contextlib.contextmanager
    def _replacing(self, path: Path) -> Iterator[Path]:
        self._check()
        make_folder(path.parent)
        # The one writer always uses the same name, and so clears what a killed one left.
        partial = Path(self.root, PARTIAL) if self.guard else path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
        partial.unlink(missing_ok=True)
        try:
            yield partial
            self._check()
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        _flush_folder(path.parent)


def make_folder(folder: Path) -> None:
    """Create a folder and its parents so that they outlast a power cut."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _flush_folder(folder.parent)


def _flush_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network disks cannot flush a folder
            raise
    finally:
        os.close(descriptor)
