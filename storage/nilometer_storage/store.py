"""A deployment's store: its forecasts, hindcasts, scores, inputs and small files."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import xarray as xr

from nilometer_storage import locks
from nilometer_storage.archive import InputArchive
from nilometer_storage.datasets import DatasetStore, ZarrStore
from nilometer_storage.errors import StoreError
from nilometer_storage.files import files_at
from nilometer_storage.forecasts import ForecastStore


class Store:
    """Everything under one folder or fsspec URL. Nothing is created until something is written."""

    def __init__(self, url: str | os.PathLike[str], storage_options: dict[str, Any] | None = None) -> None:
        self.files = files_at(url, storage_options)
        self.url = self.files.url
        self.inputs = InputArchive(self.files)

    def forecasts(self, product: str) -> ForecastStore:
        return ForecastStore(self.files, _checked(product))

    def hindcasts(self, product: str) -> DatasetStore:
        return DatasetStore(self.files, "hindcasts", _checked(product))

    def scores(self, product: str) -> DatasetStore:
        return DatasetStore(self.files, "scores", _checked(product))

    def products(self) -> list[str]:
        """The products that have a published issue."""
        return [
            name for name in self._names("forecasts") if self.files.exists(f"forecasts/{name}.zarr/.zgroup")
        ]

    def superseded(self, product: str) -> list[xr.Dataset]:
        """Every issue of a product that a reissue has replaced, even if its forecasts have been moved away."""
        folder = f"superseded/{_checked(product)}"
        kept = [ZarrStore(self.files, folder, name) for name in self._names(folder)]
        return [each.open() for each in kept if each.exists()]

    def lock(self, name: str, wait: float = 0) -> AbstractContextManager[Callable[[], None]]:
        """A lock for anything else with one writer. It yields a check that raises once it is lost."""
        return locks.hold(self.files, name, wait)

    def verify(self) -> list[str]:
        """Compare every Zarr store and input with its checksums. Returns a sentence for each fault."""
        kinds = {"forecasts": self.forecasts, "hindcasts": self.hindcasts, "scores": self.scores}
        stores = [kind(name) for folder, kind in kinds.items() for name in self._names(folder)]
        stores += [DatasetStore(self.files, "observations", name) for name in self._names("observations")]
        return [fault for store in stores for fault in store.verify()] + self.inputs.verify()

    def _names(self, folder: str) -> list[str]:
        return [name.removesuffix(".zarr") for name in self.files.children(folder) if name.endswith(".zarr")]


def _checked(product: str) -> str:
    if (
        not product
        or product.startswith(".")
        or set(product) & set("/\\\0?#%*[")
        or len(product.encode()) > 200
    ):
        raise StoreError(f"{product!r} cannot name a product's store. Use letters, digits, '-' and '_'.")
    return product
