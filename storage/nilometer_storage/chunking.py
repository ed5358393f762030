"""The shapes of chunks.

Where it is cheap, a rewrite changes a chunk's length a little. A reader that still holds metadata from
before then fails on the chunk's size, instead of taking one issue's numbers for another's.
"""

import math

from nilometer_storage.arrays import Array, Index

KIB = 2**10
MIB = 2**20
SITES = ("station", "lat", "lon")
CYCLE = 16


def issue_chunks(array: Array) -> Index:
    """Chunks for an array whose first axis is `init`, quick to read by issue and by station."""
    issue = array.shape[1:]
    size = math.prod(issue) * array.dtype.itemsize
    sites = [axis for axis, dim in enumerate(array.dims[1:]) if dim in SITES]
    if size <= 64:
        return (1024, *array.chunks[1:])
    if not issue:
        return (64,)
    if size <= (16 * MIB if "station" in array.dims else 32 * KIB):
        length = 128 if size <= 128 * KIB else 32  # an append writes the last chunks again
        return (length, *_halved(issue, 4 * KIB // array.dtype.itemsize, sites, shortest=16))
    return (1, *_halved(issue, MIB // array.dtype.itemsize, sites or list(range(len(issue)))))


def whole_chunks(array: Array, generation: int = 0) -> Index:
    """Chunks for an array that is written all at once."""
    chunks = list(_halved(array.shape, 2 * MIB // array.dtype.itemsize, list(range(len(array.shape)))))
    if chunks:
        chunks[chunks.index(max(chunks))] += generation % CYCLE
    return tuple(chunks)


def next_length(length: int) -> int:
    """The number of issues in a chunk after a rewrite. Chunks of one issue stay so, to be linked."""
    return length if length == 1 else length - length % CYCLE + (length + 1) % CYCLE


def _halved(shape: Index, most: int, axes: list[int], shortest: int = 1) -> Index:
    chunks = [max(1, size) for size in shape]
    while axes and math.prod(chunks) > most:
        axis = max(axes, key=chunks.__getitem__)
        if chunks[axis] <= shortest:
            break
        chunks[axis] = -(-chunks[axis] // 2)
    return tuple(chunks)
