"""Where tiles run."""

import importlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

import joblib
from threadpoolctl import threadpool_limits

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like the built-in `map`: runs a function on tiles somewhere, and gives the results in order."""

_MOST_THREADS = 2
"""Each holds a tile in memory."""


def single_threaded_algebra() -> AbstractContextManager[object]:
    """Our matrices are small: on a busy machine, BLAS threads that wait for each other take several times as long."""
    importlib.import_module("scipy.linalg")  # it has a BLAS of its own, which must be loaded to be limited
    limits: AbstractContextManager[object] = threadpool_limits(1, user_api="blas")
    return limits


def local_cores(*, processes: bool) -> Mapper:
    """Threads suit array code; a processor that loops over sites needs processes."""
    return _in_processes if processes else _in_threads


def _in_processes(function: Callable[[Any], Any], tiles: Iterable[Any]) -> Iterable[Any]:
    parallel = joblib.Parallel(joblib.cpu_count(), "loky", "generator", batch_size=1, pre_dispatch="n_jobs")
    results: Iterable[Any] = parallel(joblib.delayed(function)(tile) for tile in tiles)
    return results


def _in_threads(function: Callable[[Any], Any], tiles: Iterable[Any]) -> Iterator[Any]:
    """A tile is loaded only when a thread is free for it. joblib would load as many again ahead."""
    threads = min(joblib.cpu_count(), _MOST_THREADS)
    running: deque[Future[Any]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for tile in tiles:
            running.append(pool.submit(function, tile))
            if len(running) == threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
