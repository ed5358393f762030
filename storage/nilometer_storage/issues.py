"""Writing the arrays that run along `init`, from stored issues and new ones."""

import dataclasses

import numpy as np

from nilometer_storage.arrays import Array, Values
from nilometer_storage.columns import Checksum, Column
from nilometer_storage.files import Files


@dataclasses.dataclass(frozen=True)
class Plan:
    """Where each issue of the next version of a store comes from."""

    source: Values
    """Its position among the stored issues, or among the new ones."""
    is_new: Values

    @classmethod
    def merging(cls, stored: Values, new: Values) -> "Plan":
        """The plan for sorted `stored` inits and `new` ones, which replace their equals."""
        kept = np.flatnonzero(~np.isin(stored, new))
        order = np.argsort(np.concatenate([stored[kept], new]))
        return cls(np.concatenate([kept, np.arange(len(new))])[order], order >= len(kept))

    def write(
        self, files: Files, old: Array | None, new: Array, column: Column, sums: list[Checksum]
    ) -> None:
        """Write the chunks of `new` that are not in place, and add the new issues to their checksums."""
        length = new.chunks[0]
        alike = old is not None and (old.chunks, old.dtype) == (new.chunks, new.dtype)
        in_place = old is not None and (old.separator, old.staged) == (new.separator, new.staged)
        first = old.shape[0] // length if old and in_place else 0
        for number in range(first, -(-len(self.source) // length)):
            rows = slice(number * length, (number + 1) * length)
            source, is_new = self.source[rows], self.is_new[rows]
            whole = not is_new.any() and np.array_equal(source, np.arange(len(source)) + source[0])
            for index, region in new.tiles(1):
                if old and alike and whole and source[0] % length == 0:
                    files.copy(old.key((source[0] // length, *index)), new.key((number, *index)))
                    continue
                values = np.empty((len(source), *(part.stop - part.start for part in region)), new.dtype)
                if old and not is_new.all():
                    values[~is_new] = old.read(files, source[~is_new], *region)
                if is_new.any():
                    fresh = source[is_new]
                    values[is_new] = column.read((slice(fresh[0], fresh[-1] + 1), *region))
                    for row in np.flatnonzero(is_new):
                        sums[source[row]].add(new.name, values[row : row + 1])
                new.write(files, (number, *index), values)
        column.forget()
