"""Opening published stores."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import xarray as xr

from nilometer_plugins.api import NilometerError
from nilometer_storage import Store, StoreError, files_at, open_group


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
        return open_group(files)
