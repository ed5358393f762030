"""Nilometer's storage: forecast stores, the input archive and locks, on a disk or any fsspec URL."""

from nilometer_storage.archive import InputArchive, Version
from nilometer_storage.datasets import DatasetStore
from nilometer_storage.errors import DamageError, ForeignError, LockedError, MisfitError, StoreError
from nilometer_storage.files import Files, files_at
from nilometer_storage.forecasts import ForecastStore
from nilometer_storage.snapshot import OutdatedError, open_group
from nilometer_storage.store import Store

__all__ = [
    "DamageError",
    "DatasetStore",
    "Files",
    "ForecastStore",
    "ForeignError",
    "InputArchive",
    "LockedError",
    "MisfitError",
    "OutdatedError",
    "Store",
    "StoreError",
    "Version",
    "files_at",
    "open_group",
]
