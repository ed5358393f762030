"""Reading a file: find it, unpack it, choose its reader, and bring the result to the common form."""

import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from nilometer.reading.files import expand, files_at, label
from nilometer.reading.finishing import SharedOptions, finish, join
from nilometer.registry import Registry, installed
from nilometer.validation import validated
from nilometer_plugins.api import File, NilometerError, Reader
from nilometer_plugins.api.reader import MAX_VALUES

_HTML = re.compile(
    r"\s*(<\?xml[^>]*>\s*)?(?><!--.*?-->\s*)*<(!doctype\s+html|html|head|body|title|h1)\b", re.I | re.S
)
_IN_USE: list[tempfile.TemporaryDirectory[str]] = []
"""The copies behind lazy arrays, which are removed when the process ends."""


@dataclass
class Understanding:
    """What has been found out about a file, even if reading it then failed."""

    reader: str | None = None
    variables: list[str] = field(default_factory=list)


def read(
    path_or_url: str | os.PathLike[str],
    variable: str | None = None,
    reader: str | None = None,
    **options: Any,
) -> xr.DataArray:
    """One variable of a file, of a Zarr store, or of all the files that match a glob.

    The format is told from the content, unless `reader` names it. The result has the dimension `time`, or
    `init` and `lead`, then any of `model`, `member`, and `station` or `lat` and `lon`. `options` go to the
    reader; all readers take `units`, `station`, `region`, `step`, `span`, `missing` and `encoding`.
    """
    return read_source(path_or_url, variable, reader, options)


def read_source(
    path_or_url: str | os.PathLike[str],
    variable: str | None = None,
    reader: str | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    registry: Registry | None = None,
    name: str | None = None,
    understanding: Understanding | None = None,
) -> xr.DataArray:
    """`read`, with the plugins of `registry`, of a file that messages call `name`."""
    url, options, registry = os.fspath(path_or_url), options or {}, registry or installed()
    name = label(name or url)
    common = {key: value for key, value in options.items() if key in SharedOptions.model_fields}
    shared = validated(SharedOptions, common, f"Options for reading {name}")
    options = {key: value for key, value in options.items() if key != "region"}
    with _naming(name):
        urls = expand(url)
    arrays = []
    for each in urls:
        scratch = tempfile.TemporaryDirectory(prefix="nilometer-", ignore_cleanup_errors=True)
        called = name if len(urls) == 1 else label(each)
        try:
            with _naming(called):
                files = list(files_at(each, called, Path(scratch.name), shared.encoding))
            for file in files:
                with _naming(file.name), closing(file):
                    chosen = registry.find("reader", reader) if reader else None
                    _refuse_non_data(file)
                    chosen = chosen or _detect(file, registry)
                    instance = chosen(validated(chosen.options_model, options, f"the reader '{chosen.name}'"))
                    if understanding:
                        understanding.reader = chosen.name
                        understanding.variables = instance.variables(file)
                    arrays.append(finish(instance.read(file, variable), shared))
            if sum(each.size for each in arrays if not each.chunks) > MAX_VALUES:
                raise NilometerError(
                    f"Cannot read {name}: it is past the limit of {MAX_VALUES:,} values. Narrow it."
                )
        finally:
            if arrays and arrays[-1].chunks and any(Path(scratch.name).iterdir()):
                _IN_USE.append(scratch)
            else:
                scratch.cleanup()
    with _naming(name):
        return join(arrays, shared)


def is_page(file: File) -> bool:
    """Whether the file is HTML."""
    return bool(_HTML.match(file.opening))


def _refuse_non_data(file: File) -> None:
    if not file.store and (not file.head or file.opening.isspace() or len(file.head) < 4):
        raise NilometerError("the file is empty. Fetch or save it again.")
    if is_page(file):
        title = re.search(r"<title[^>]*>([^<]{1,80})", file.opening, re.I)
        says = f" ({' '.join(title[1].split())!r})" if title else ""
        raise NilometerError(
            f"it is an HTML page{says}, not data: probably an error or login page. Check the address."
        )
    if file.opening.startswith(("version https://git-lfs", "/annex/objects")):
        raise NilometerError("it is a Git pointer to the data, not the data. Fetch the file itself.")


def _detect(file: File, registry: Registry) -> type[Reader]:
    readers: list[type[Reader]] = [offer.plugin for offer in registry.offers("reader").values()]
    faults = [str(failure) for failure in registry.failures]
    for reader in sorted(readers, key=lambda each: -each.priority):
        try:
            if reader().recognises(file):
                return reader
        except NilometerError:
            raise
        except Exception as error:
            faults.append(f"The reader '{reader.name}' failed on it: {error!r}.")
    names = ", ".join(sorted(reader.name for reader in readers))
    problem = f"its format is not recognised. Save it as CSV or netCDF, or set `reader` to one of: {names}."
    raise NilometerError(" ".join([problem, *faults]))


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Whatever goes wrong inside becomes one message that starts with the file's name."""
    try:
        yield
    except NilometerError as error:
        raise NilometerError(f"Cannot read {name}: {str(error).removeprefix(f'{name}: ')}") from None
    except FileNotFoundError as error:
        cause = error.__cause__
        if cause is None or getattr(cause, "status", None) == 404:
            raise NilometerError(f"Cannot read {name}: there is no such file. Check the path.") from None
        raise NilometerError(f"Cannot read {name}: {_describe(cause)}. Check the address.") from None
    except Exception as error:
        raise NilometerError(
            f"Cannot read {name}: {_describe(error)}. Check that the file can be reached, is whole, "
            "and is in the format that its reader expects."
        ) from error


def _describe(error: BaseException) -> str:
    if status := getattr(error, "status", None):
        return f"the server answered {status}"
    text = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
    return re.sub(r"\w+://\S+", lambda url: label(url[0]), text).rstrip(".")
