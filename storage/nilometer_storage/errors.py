"""The errors of storage. Their text says what, where, and the mend."""


class StoreError(Exception):
    """The store cannot be read or written as asked."""


class LockedError(StoreError):
    """Another writer holds the lock, or has taken it over."""


class MisfitError(StoreError):
    """A dataset does not fit the issues that are already in the store."""


class ForeignError(StoreError):
    """A Zarr store was not written by Nilometer."""


class DamageError(StoreError):
    """A stored file is missing or is not what was written."""

    def __init__(self, what: str) -> None:
        super().__init__(what if what.endswith(".") else f"{what}. Restore it from a backup.")
