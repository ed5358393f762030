"""From a path, URL or glob to local, uncompressed files."""

import bz2
import glob
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

import fsspec

from nilometer_plugins.api import File, NilometerError
from nilometer_plugins.api.decoding import encoding_of
from nilometer_plugins.api.reader import HEAD_BYTES, check_text_size

MAX_BYTES = 2**31
"""The most that is downloaded or unpacked for one file."""
MAX_FILES = 10_000
_MAX_NESTING = 3
_STORE_MARKS = (".zmetadata", ".zgroup", "zarr.json")
_PACKAGING = re.compile(
    r"(^|/)(__MACOSX/|\.[^/.]|readme|licen[cs]e|metadat(a|en)[^/]*$|(stations|sources|elements)\.txt$)"
    r"|(_note\.txt|\.(md|pdf|png|html?|geojson))$",
    re.I,
)
"""What providers pack beside their data."""
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}


def label(url: str) -> str:
    """`url` without a password or query, which may hold a key."""
    return re.sub(r"(?<=://)[^/]*@|\?.*", "", url) if "://" in url else url


def expand(url: str) -> list[str]:
    """The files that `url` names: itself, or the matches of a glob in order."""
    if "://" not in url:
        url = str(Path(url).expanduser())
        if Path(url).exists() or not glob.has_magic(url):
            return [url]
        matches = glob.glob(url, recursive=True)  # noqa: PTH207 (the pattern may be absolute)
    elif "*" in label(url):
        system, pattern = fsspec.core.url_to_fs(url)
        matches = [system.unstrip_protocol(match) for match in system.glob(pattern)]
    else:
        return [url]
    if not matches:
        raise NilometerError("no file matches this pattern. Check the folder and the spelling.")
    if len(matches) > MAX_FILES:
        raise NilometerError(f"more than {MAX_FILES:,} files match, which is the limit. Narrow the pattern.")
    return sorted(matches)


def files_at(url: str, name: str, scratch: Path, encoding: str | None) -> Iterator[File]:
    """The file at `url`, or each file packed in it. Copies are made under `scratch`."""
    if "://" in url:
        system, where = fsspec.core.url_to_fs(url)
        if is_remote_store(system, where):
            yield File(Path(where), name, store=url)
            return
        streamed = {"block_size": 0} if url.startswith(("http://", "https://")) else {}
        with system.open(where, "rb", **streamed) as stream:
            _check_size(getattr(stream, "size", None) or 0, scratch)
            path = _copy(stream, scratch)
    elif (path := Path(url)).is_dir():
        if not any((path / mark).exists() for mark in _STORE_MARKS):
            raise NilometerError("it is a folder, and not a Zarr store. Name a file, or a pattern like *.nc.")
        yield File(path, name, store=url)
        return
    elif path.exists() and not path.is_file():
        with path.open("rb") as stream:
            path = _copy(stream, scratch)
    try:
        yield from _unpack(File(path, name, encoding), scratch, _MAX_NESTING)
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, lzma.LZMAError) as error:
        raise NilometerError(f"the archive is damaged or cut short ({error}). Fetch it again.") from None


def is_remote_store(system: Any, where: str) -> bool:
    """Ask the server only where the name leaves it open, since providers count requests."""
    if "?" in where or (PurePosixPath(where).suffix not in ("", ".zarr") and not where.endswith("/")):
        return False
    for mark in _STORE_MARKS:
        try:
            if re.match(
                rb'\s*{.*"(zarr_|metadata|attr)', system.cat_file(f"{where.rstrip('/')}/{mark}"), re.S
            ):
                return True
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            continue
    return False


def _unpack(file: File, scratch: Path, depth: int) -> Iterator[File]:
    opener = next((opener for mark, opener in _COMPRESSIONS.items() if file.head.startswith(mark)), None)
    if not opener and not file.head.startswith(b"PK\x03\x04"):
        yield file
    elif depth == 0:
        raise NilometerError(f"it is packed more than {_MAX_NESTING} times over. Unpack it first.")
    elif opener:
        with opener(file.path) as stream:
            path = _copy(stream, scratch)
        yield from _unpack(File(path, file.name, file.encoding), scratch, depth - 1)
    else:
        yield from _unzip(file, scratch, depth)


def _unzip(file: File, scratch: Path, depth: int) -> Iterator[File]:
    with zipfile.ZipFile(file.path) as archive:
        members = [each for each in archive.infolist() if not each.is_dir()]
        names = [PurePosixPath(each.filename) for each in members]
        _check_size(sum(each.file_size for each in members), scratch)
        if any(each.flag_bits & 1 for each in members):
            raise NilometerError("the archive has a password. Unpack it first.")
        if any(str(name) in ("[Content_Types].xml", "mimetype") for name in names):
            yield file  # a workbook
        elif roots := [name.parent for name in names if name.name in _STORE_MARKS]:
            archive.extractall(folder := Path(tempfile.mkdtemp(dir=scratch)))
            root = folder.joinpath(
                *(p for p in min(roots, key=lambda r: len(r.parts)).parts if p.strip("/."))
            )
            yield File(root, file.name, store=str(root))
        elif len(members) > MAX_FILES:
            raise NilometerError(f"it holds more than {MAX_FILES:,} files, which is the limit. Split it.")
        else:
            data = [each for each in members if not _is_packaging(each.filename)] or members
            for member in sorted(data, key=lambda each: each.filename):
                with archive.open(member) as stream:
                    path = _copy(stream, scratch)
                name = f"{file.name}/{member.filename}" if len(data) > 1 else file.name
                yield from _unpack(File(path, name, file.encoding), scratch, depth - 1)


def _is_packaging(member: str) -> bool:
    return bool(_PACKAGING.search(member))


def _copy(stream: IO[bytes], scratch: Path) -> Path:
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
        block = stream.read(HEAD_BYTES)
        is_text = encoding_of(block) is not None
        while block:
            _check_size(len(block), scratch)
            copy.write(block)
            if is_text:
                check_text_size(copy.tell())
            block = stream.read(2**24)
    return Path(copy.name)


def _check_size(more: int, scratch: Path) -> None:
    if more + sum(each.stat().st_size for each in scratch.iterdir()) > MAX_BYTES:
        raise NilometerError(
            f"it is larger than the limit for downloading and unpacking, {MAX_BYTES >> 20:,} MiB. "
            "Keep it on disk, unpacked, and read it there."
        )
