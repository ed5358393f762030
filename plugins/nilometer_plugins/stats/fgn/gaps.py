"""Grouping series by where their gaps are, so that each group shares its linear algebra."""

from collections.abc import Iterator

import numpy as np

from nilometer_plugins.api import Array


def patterns(present: Array) -> Iterator[tuple[Array, Array]]:
    """Each distinct column of `present`, (time, series), with the indices of the series that have it."""
    whole = present.all(axis=0)
    if whole.any():
        yield np.ones(len(present), bool), np.flatnonzero(whole)
    others = np.flatnonzero(~whole)
    groups: dict[bytes, list[int]] = {}
    for series, bits in zip(others, np.packbits(present[:, others].T, axis=1), strict=True):
        groups.setdefault(bits.tobytes(), []).append(int(series))
    for members in groups.values():
        yield present[:, members[0]], np.array(members)
