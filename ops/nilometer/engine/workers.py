"""Where tiles run."""

from collections.abc import Callable, Iterable
from typing import Any

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like the built-in `map`: runs a function on tiles somewhere, and gives the results in order."""

_MOST_THREADS = 2
"""Each holds a tile or two in memory, and NumPy's linear algebra has threads of its own."""


def local_cores(*, processes: bool) -> Mapper:
    """Threads suit array code; a processor that loops over sites needs processes."""

    def mapper(function: Callable[[Any], Any], tiles: Iterable[Any]) -> Iterable[Any]:
        import joblib

        parallel = joblib.Parallel(
            n_jobs=joblib.cpu_count() if processes else min(joblib.cpu_count(), _MOST_THREADS),
            backend="loky" if processes else "threading",
            return_as="generator",
            batch_size=1,
            pre_dispatch="n_jobs",
        )
        results: Iterable[Any] = parallel(joblib.delayed(function)(tile) for tile in tiles)
        return results

    return mapper
