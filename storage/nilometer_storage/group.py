"""A Zarr group that changes by one write, that of its consolidated metadata.

The metadata decides which keys a reader asks for. So new content is written under keys that no reader
asks for, and then made live. An array of two or more dimensions has two sets of keys, ``0.0`` and ``0/0``,
and goes from one to the other. An array of fewer has only ``0``: it is *staged* under Zarr 3's keys, made
live there with the rest, and *settled* under its own key when readers have had time to leave it.
"""

import dataclasses
import time
from typing import Any, Self

from nilometer_storage.arrays import Array
from nilometer_storage.errors import DamageError, ForeignError, StoreError
from nilometer_storage.files import Files

FORMAT = 1
GRACE_SECONDS = 2.0
# The newest generation of which any chunk may have been written.
BEGUN = ".generation"
OWN_ATTRS = ("nilometer_store_format", "nilometer_store_generation", "nilometer_store_checksum")


@dataclasses.dataclass(frozen=True)
class Group:
    """What one version of the consolidated metadata says."""

    arrays: dict[str, Array]
    attrs: dict[str, Any]
    checksum: str
    """Of the arrays that no issue's checksum covers."""
    generation: int = 0
    """The number of times that it has been rewritten."""

    @classmethod
    def load(cls, files: Files) -> Self | None:
        """The live group, or None if none has been published."""
        foreign = ForeignError(f"{files} was not written by Nilometer. Move it away, or write elsewhere.")
        begun = files.read(BEGUN) is not None
        if files.read(".zgroup") is None:
            if files.read("zarr.json") is not None:
                raise foreign
            if begun:
                raise DamageError(f"{files}/.zgroup is missing")
            return None
        try:
            entries = files.read_json(".zmetadata")["metadata"]
            attrs = dict(entries[".zattrs"])
            version, generation, checksum = (attrs.pop(name) for name in OWN_ATTRS)
            if version != FORMAT:
                raise StoreError(
                    f"{files} has store format {version}, and this Nilometer knows format {FORMAT}. "
                    "Upgrade Nilometer."
                )
            names = [key.removesuffix("/.zarray") for key in entries if key.endswith("/.zarray")]
            arrays = {
                n: Array.from_metadata(n, entries[f"{n}/.zarray"], entries[f"{n}/.zattrs"]) for n in names
            }
        except (KeyError, TypeError, ValueError) as error:
            raise DamageError(f"{files}/.zmetadata is missing or damaged") if begun else foreign from error
        return cls(arrays, attrs, checksum, generation)

    @property
    def is_settled(self) -> bool:
        return not any(array.staged for array in self.arrays.values())

    def entries(self) -> dict[str, Any]:
        own = dict(zip(OWN_ATTRS, (FORMAT, self.generation, self.checksum), strict=True))
        entries = {".zgroup": {"zarr_format": 2}, ".zattrs": self.attrs | own}
        for array in self.arrays.values():
            entries |= array.metadata()
        return entries

    def keys(self) -> set[str]:
        """Every file that belongs to it."""
        chunks = {array.key(index) for array in self.arrays.values() for index, _ in array.tiles()}
        return chunks | self.entries().keys() | {".zmetadata", BEGUN}

    def begin_rewrite(self, files: Files) -> None:
        """Tell readers of the generation before this one that their chunks are about to go."""
        files.write_json(BEGUN, self.generation + 1)

    def spare(self, array: Array) -> Array:
        """`array` under keys that this group does not use."""
        if len(array.shape) < 2:
            return dataclasses.replace(array, staged=True, separator="./"[self.generation % 2])
        live = self.arrays.get(array.name)
        taken = live is not None and len(live.shape) > 1 and live.separator == "."
        return dataclasses.replace(array, separator="/" if taken else ".")

    def create(self, files: Files) -> None:
        """Publish a first group. Until ``.zgroup`` is there, no reader sees one."""
        for key in set(files.list()) - self.keys():
            if key.endswith("/.zarray"):  # from an attempt that was cut short
                files.delete(key)
        self.commit(files)
        files.write_json(".zgroup", {"zarr_format": 2})
        files.write_json(BEGUN, 0)

    def commit(self, files: Files, before: "Group | None" = None) -> None:
        """Make this group live, with the single metadata files for readers that use no other.

        Those that are the same in the group `before` are not written again.
        """
        entries = self.entries()
        written = before.entries() if before else {}
        if self.is_settled:
            for key in sorted(entries.keys() - {".zgroup"}, key=lambda key: (key == "init/.zarray", key)):
                if written.get(key) != entries[key]:
                    files.write_json(key, entries[key])
        files.write_json(".zmetadata", {"zarr_consolidated_format": 1, "metadata": entries})

    def settle(self, files: Files, before: "Group | None" = None) -> "Group":
        """Finish the rewrite that made this live group, whoever began it."""
        if self.is_settled:
            return self
        time.sleep(GRACE_SECONDS)
        arrays = dict(self.arrays)
        for name in sorted(arrays, key=lambda name: name != "init"):
            if (staged := arrays[name]).staged:
                arrays[name] = dataclasses.replace(staged, staged=False, separator=".")
                make_room(files, arrays[name])
                for index, _ in staged.tiles():
                    files.copy(staged.key(index), arrays[name].key(index))
        settled = dataclasses.replace(self, arrays=arrays)
        settled.commit(files, before)
        return settled


def make_room(files: Files, array: Array) -> None:
    """Delete old chunks of another number of dimensions, where ``0`` would have to be a file and a folder."""
    keys = {array.key(index) for index, _ in array.tiles()}
    folders = {folder for key in keys for folder in _folders(key)}
    for key in files.list(array.name):
        if key in folders or keys.intersection(_folders(key)):
            files.delete(key)


def _folders(key: str) -> list[str]:
    return [key[:position] for position, character in enumerate(key) if character == "/"]
