"""Where tiles run."""

import importlib
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Any

from threadpoolctl import threadpool_limits

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like the built-in `map`: runs a function on tiles somewhere, and gives the results in order."""

_MOST_THREADS = 2
"""Each holds a tile or two in memory."""


def single_threaded_algebra() -> AbstractContextManager[object]:
    """Our matrices are small: on a busy machine, BLAS threads that wait for each other take several times as long."""
    importlib.import_module("scipy.linalg")  # it has a BLAS of its own, which must be loaded to be limited
    limits: AbstractContextManager[object] = threadpool_limits(1, user_api="blas")
    return limits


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
