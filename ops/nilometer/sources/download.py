"""Getting a source's files. Nothing else in the service talks to a provider."""

import json
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import fsspec

from nilometer.reading import read_source
from nilometer.reading.files import MAX_BYTES, expand, is_remote_store, label
from nilometer.registry import Registry
from nilometer.sources.source import Source
from nilometer_plugins.api import NilometerError

SILENCE_SECONDS = 60
"""How long a server may say nothing."""


@dataclass(frozen=True)
class Download:
    """A local copy of one file of a source."""

    url: str
    """Its address, without a password or query."""
    path: Path
    snapshot: bool = False
    """Whether this is no copy of a file, but what was read from a Zarr store, saved as netCDF."""

    @property
    def name(self) -> str:
        return (PurePosixPath(self.url).name or "data") + (".nc" if self.snapshot else "")


def download(source: Source, folder: Path, registry: Registry) -> list[Download]:
    """Copy the files that the source has now into `folder`."""
    url = source.url
    try:
        downloads = []
        for number, url in enumerate(expand(source.url)):
            path, is_store = folder / str(number), _is_store(url)
            if is_store:
                _save_snapshot(url, source, path, registry)
            else:
                _copy(url, path)
            downloads.append(Download(label(url), path, is_store))
    except Exception as error:
        if str(error).startswith("Cannot read"):
            raise
        raise NilometerError(f"Cannot fetch {label(url)}: {_explain(error)}") from error
    return downloads


def _is_store(url: str) -> bool:
    return is_remote_store(*fsspec.core.url_to_fs(url)) if "://" in url else Path(url).is_dir()


def _copy(url: str, path: Path) -> None:
    if url.startswith(("http://", "https://")):
        import aiohttp

        timeout = aiohttp.ClientTimeout(sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS)
        system = fsspec.filesystem("http", client_kwargs={"timeout": timeout, "trust_env": True})
        opened = system.open(url, "rb", block_size=0, size=-1)  # a size spares the server a second request
    elif "://" in url:
        system, where = fsspec.core.url_to_fs(url)
        opened = system.open(where, "rb")
    else:
        opened = Path(url).open("rb")  # noqa: SIM115
    with opened as stream, path.open("wb") as copy:
        while block := stream.read(2**20):
            _check_size(copy.tell() + len(block))
            copy.write(block)


def _save_snapshot(url: str, source: Source, path: Path, registry: Registry) -> None:
    array = read_source(url, source.variable, source.reader, source.reader_options, registry=registry)
    _check_size(array.nbytes)
    array = array.drop_encoding()
    array.attrs = {
        key: json.dumps(value) if isinstance(value, bool | dict | None) else value
        for key, value in array.attrs.items()
    }
    array.to_netcdf(path)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise NilometerError(
            f"it is larger than the limit for one file, {MAX_BYTES >> 20:,} MiB. Split it, and name the parts "
            "with a glob."
        )


def _explain(error: BaseException) -> str:
    if isinstance(error, NilometerError):
        return str(error)
    cause = error.__cause__ if isinstance(error, FileNotFoundError) and error.__cause__ else error
    status = getattr(cause, "status", None)
    if status in (404, 410) or isinstance(cause, FileNotFoundError):
        return f"there is no such file{f' (HTTP {status})' if status else ''}. Check the source's `url`."
    if status:
        reason = f"the server answered {status}"
    elif isinstance(cause, TimeoutError):
        reason = f"the server was silent for {SILENCE_SECONDS} s"
    elif type(cause).__name__ == "ClientPayloadError":
        reason = "the answer was cut short"
    else:
        reason = getattr(cause, "strerror", None) or " ".join(map(label, str(cause).split())) or repr(cause)
    return f"{reason.rstrip('.')}. Check the source's `url` and the connection, or try again later."
