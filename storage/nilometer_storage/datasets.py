"""Zarr stores with one writer, and those that are replaced whole: hindcasts and scores."""

import contextlib
import threading
from collections.abc import Iterable, Iterator
from typing import Any

import xarray as xr

from nilometer_storage import locks, snapshot
from nilometer_storage.arrays import Array
from nilometer_storage.chunking import whole_chunks
from nilometer_storage.columns import Checksum, Column, columns_of
from nilometer_storage.errors import DamageError, LockedError, StoreError
from nilometer_storage.files import Files
from nilometer_storage.group import BEGUN, Group, make_room


class ZarrStore:
    """The Zarr group ``<folder>/<name>.zarr`` of the store at `root`."""

    def __init__(self, root: Files, folder: str, name: str) -> None:
        self._root, self._lock_name = root, f"{folder}.{name}"
        self._files = root.within(f"{folder}/{name}.zarr")
        self._held: dict[int, Files] = {}
        self.url = self._files.url

    def exists(self) -> bool:
        return Group.load(self._files) is not None

    def attrs(self) -> dict[str, Any]:
        """The global attributes; none if nothing is published."""
        group = Group.load(self._files)
        return dict(group.attrs) if group else {}

    def open(self) -> xr.Dataset:
        """A lazy dataset, with times as ``datetime64[s]`` and text as `str`."""
        return snapshot.open_group(self._files)

    @contextlib.contextmanager
    def lock(self, wait: float = 0) -> Iterator[Files]:
        """Be the one writer, and finish what a killed one left. A thread may nest this on one object."""
        thread = threading.get_ident()
        if thread in self._held:
            yield self._held[thread]
            return
        with locks.hold(self._root, self._lock_name, wait) as check:
            self._held[thread] = files = self._files.guarded(check)
            try:
                self._settled(files)
                yield files
            finally:
                del self._held[thread]

    def repair(self) -> None:
        """Finish a rewrite whose writer was killed. If there is none, this only reads the metadata."""
        group = Group.load(self._files)
        if group and not group.is_settled:
            with contextlib.suppress(LockedError), self.lock():
                pass

    def verify(self) -> list[str]:
        """Read everything and compare it with its checksums. Returns a sentence for each fault."""
        try:
            group = Group.load(self._files)
            return self._faults(group) if group else []
        except StoreError as error:
            return [str(error)]

    def _faults(self, group: Group) -> list[str]:
        return self._faults_in(group, group.arrays.values())

    def _faults_in(self, group: Group, arrays: Iterable[Array]) -> list[str]:
        checksum = Checksum()
        for array in arrays:
            for _, region in array.tiles():
                checksum.add(array.name, snapshot.read(self._files, group, array, *region))
        if str(checksum) == group.checksum:
            return []
        return [f"{self._files} does not match its checksum. Restore it from a backup."]

    @staticmethod
    def _settled(files: Files) -> Group | None:
        group = Group.load(files)
        return group.settle(files) if group else None


class DatasetStore(ZarrStore):
    """A dataset that readers see in its old version or its new one, never a mixture."""

    def discard_if_damaged(self) -> bool:
        """Delete it if a file is missing or is not what was written, and say whether that was so."""
        with locks.hold(self._root, self._lock_name, 0) as check:
            with contextlib.suppress(DamageError):
                if not (group := Group.load(self._files)) or not self._faults(group):
                    return False
            files = self._files.guarded(check)
            for key in sorted(files.list(), key=lambda key: key == BEGUN):  # till that goes, it is damaged
                files.delete(key)
        return True

    def replace(self, dataset: xr.Dataset, *, wait: float = 0) -> None:
        """Store `dataset`, of any shape, in place of what is there. Lazy variables are copied in blocks."""
        columns, attrs = columns_of(dataset)
        with self.lock(wait) as files:
            old = self._settled(files)
            generation = old.generation + 1 if old else 0
            arrays = {name: c.chunked(whole_chunks(c.array, generation)) for name, c in columns.items()}
            if old:
                arrays = {name: old.spare(array) for name, array in arrays.items()}
                old.begin_rewrite(files)
                for array in arrays.values():
                    make_room(files, array)
            new = Group(arrays, attrs, write_whole(files, arrays, columns), generation)
            if old is None:
                new.create(files)
                return
            new.commit(files)
            in_use = new.keys() | new.settle(files, old).keys() | (old.keys() - old.entries().keys())
            for key in set(files.list()) - in_use:
                files.delete(key)


def write_whole(files: Files, arrays: dict[str, Array], columns: dict[str, Column]) -> str:
    """Write every chunk of `arrays`, and return their checksum."""
    checksum = Checksum()
    for name, array in arrays.items():
        for index, region in array.tiles():
            values = columns[name].read(region)
            checksum.add(name, values)
            array.write(files, index, values)
        columns[name].forget()
    return str(checksum)
