"""Opening published stores."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import xarray as xr

from nilometer_plugins.api import NilometerError
from nilometer_storage import ForeignError, Store, StoreError, files_at, open_group


@contextlib.contextmanager
def store_errors() -> Iterator[None]:
    """Raise what goes wrong in storage as the error that users see."""
    try:
        yield
    except StoreError as error:
        raise NilometerError(str(error)) from error


def open_forecasts(
    url: str | os.PathLike[str], *, storage_options: dict[str, Any] | None = None
) -> xr.Dataset:
    """Open a product's forecasts, hindcasts or scores, lazily, from a path or any fsspec URL.

    Times are ``datetime64[s]`` in any year, and names are `str`. Where plain xarray would give NaN for a
    chunk that is missing, this raises an error.
    """
    with store_errors():
        files = files_at(url, storage_options)
        if not files.url.endswith(".zarr") and (products := Store(url, storage_options).products()):
            raise NilometerError(
                f"{files} is a whole store. Open one of its products ({', '.join(products)}), "
                f"such as {files}/forecasts/{products[0]}.zarr."
            )
        with contextlib.suppress(ForeignError):
            return open_group(files)
    return _open_written_by_xarray(files.url, storage_options)


def _open_written_by_xarray(url: str, storage_options: dict[str, Any] | None) -> xr.Dataset:
    """Such as the output of ``nilometer forecast --out``."""
    seconds = xr.coders.CFDatetimeCoder(time_unit="s")
    try:
        dataset: xr.Dataset = xr.open_zarr(
            url, chunks=None, decode_times=seconds, storage_options=storage_options
        )
    except (OSError, KeyError, ValueError) as error:
        raise NilometerError(
            f"This is not a Zarr store of forecasts ({error}). Check the location."
        ) from error
    names = {name: coord for name, coord in dataset.coords.items() if coord.dtype.kind == "S"}
    return dataset.assign_coords({name: coord.str.decode("utf-8") for name, coord in names.items()})
