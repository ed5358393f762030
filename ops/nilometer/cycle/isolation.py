"""Running products in a worker process, so that one which hangs, crashes or exhausts memory fails alone.

One worker takes the products in turn, and so fetches each source once. When it has to be killed, the next
product gets a new one.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

import psutil

from nilometer.config import Config, load
from nilometer.cycle.context import Cycle
from nilometer.cycle.outcome import Outcome
from nilometer.cycle.product import run_product
from nilometer.processes import end_with_parent, kill_all

_LOOK_SECONDS = 0.25
_START_SECONDS = 600
"""What the worker gets before its first step, for its imports."""


@dataclass(frozen=True)
class Order:
    """What to do to each product. It can be pickled."""

    step: Callable[[Cycle, str], Outcome] = run_product
    as_of: datetime | None = None
    punctual: bool = False
    flow_context: bytes | None = None
    """That of the Prefect flow run, whose tasks the tiles become on a Dask cluster."""


def carry_out(
    order: Order, config: Config, names: Sequence[str], report: Callable[[str], None] = lambda words: None
) -> Iterator[Outcome]:
    """The outcome of each product, as soon as it has one."""
    left = list(names)
    while left:
        with tempfile.TemporaryDirectory(prefix="nilometer-", ignore_cleanup_errors=True) as scratch:
            worker = _Worker(order, config, left, scratch)
            try:
                while left:
                    name, began = left.pop(0), time.monotonic()
                    if isinstance(found := worker.wait_for(name, config, report), Outcome):
                        yield found
                        continue
                    worker.stop()  # which frees the product's lock
                    outcome = Outcome(name, error=found, seconds=round(time.monotonic() - began, 3))
                    outcome.close(config.store, record=order.step is run_product)
                    yield outcome
                    break
                else:
                    worker.pipe.poll(10)  # it leaves a Dask cluster in good order
            finally:
                worker.stop()


class _Worker:
    def __init__(self, order: Order, config: Config, names: list[str], scratch: str) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        self.code: int | None = None
        self._family: set[psutil.Process] = set()
        if _can_fork():  # which spares it the imports
            if not (pid := os.fork()):
                self.pipe.close()
                _work(theirs)
        else:
            command = [sys.executable, "-P", "-c", f"import {__name__} as worker; worker._work_on(3)"]
            pid = os.posix_spawn(
                sys.executable, command, os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, theirs.fileno(), 3)]
            )
        theirs.close()
        self._process = psutil.Process(pid)
        with contextlib.suppress(OSError):  # its end is reported when it is waited for
            self.pipe.send((order, config.path, config.content, names, scratch, os.getpid()))

    def wait_for(self, name: str, config: Config, report: Callable[[str], None]) -> Outcome | str:
        """The product's outcome, or why it has none."""
        product, doing, looked = config.products[name], "starting", 0.0
        limit = 1e9 * product.memory_gb if product.memory_gb else 0.75 * psutil.virtual_memory().total
        patience = max(60 * product.timeout_minutes, _START_SECONDS) + 60  # a paused process feels no alarm
        heard = time.monotonic()
        while True:
            try:
                message = self.pipe.recv() if self.pipe.poll(_LOOK_SECONDS) else None
            except (EOFError, OSError):
                break
            if isinstance(message, Outcome):
                return message
            if message:
                report(message)
                doing, heard = message.removeprefix(f"{name}: "), time.monotonic()
            if time.monotonic() - heard > patience:
                return _why_it_ended(-signal.SIGALRM, doing, product.timeout_minutes)
            if time.monotonic() - looked >= _LOOK_SECONDS:
                if self._has_ended():  # and a child of it holds the pipe open
                    break
                if self._memory() > limit:
                    return (
                        f"It took more than {limit / 1e9:.3g} GB of memory while {doing}, and was stopped. "
                        "Raise its `memory_gb`, or give it a smaller region or fewer members."
                    )
                looked = time.monotonic()
        with contextlib.suppress(psutil.TimeoutExpired):
            self.code = self._process.wait(5)
        return _why_it_ended(self.code, doing, product.timeout_minutes)

    def stop(self) -> None:
        if self.code is None:
            self._family.add(self._process)
        kill_all(self._family)
        self._family, self.code = set(), self.code or 0
        self.pipe.close()

    def _has_ended(self) -> bool:
        return self._process.status() == psutil.STATUS_ZOMBIE and not self.pipe.poll()

    def _memory(self) -> int:
        total, children = 0, self._process.children(recursive=True)
        self._family.update(children)
        for process in (self._process, *children):
            with contextlib.suppress(psutil.Error):
                total += process.memory_info().rss
        return total


def _can_fork() -> bool:
    """A fork copies locks but not the threads that would release them. fsspec's thread allows for that."""
    others = {thread.name for thread in threading.enumerate()} - {"MainThread", "fsspecIO"}
    return sys.platform == "linux" and not others


def _why_it_ended(code: int | None, doing: str, minutes: float) -> str:
    if code == -signal.SIGALRM:
        return (
            f"It made no progress for {minutes:g} minutes while {doing}, and was stopped. Raise its "
            "`timeout_minutes` if it needs longer; else report it to the processor's author."
        )
    if code == -signal.SIGKILL:
        return (
            f"Its process was killed while {doing}, most likely for lack of memory. Give it a smaller region, "
            "fewer members or more memory."
        )
    how = f"the signal {-code} ({signal.strsignal(-code)})" if code and code < 0 else f"the code {code}"
    return f"Its process ended with {how} while {doing}. Report it to the author of the processor or reader."


def _work_on(descriptor: int) -> NoReturn:
    os.set_inheritable(descriptor, False)
    _work(Connection(descriptor))


def _work(pipe: Connection) -> NoReturn:
    """The worker's whole life. The time limit is the kernel's alarm, which no loop in C can put off."""
    code = 1
    try:
        for number in (signal.SIGALRM, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, signal.SIG_DFL)
        signal.alarm(_START_SECONDS)
        order, path, content, names, scratch, parent = pipe.recv()
        end_with_parent(parent)
        with contextlib.suppress(OSError):  # when memory runs out, Linux is to kill this before the daemon
            Path("/proc/self/oom_score_adj").write_text("1000")
        tempfile.tempdir, config, seconds = scratch, load(path, content), 0.0

        def report(words: str) -> None:
            signal.setitimer(signal.ITIMER_REAL, seconds)
            pipe.send(words)

        with contextlib.ExitStack() as stack:
            cycle = Cycle(config, order.as_of, punctual=order.punctual, report=report)
            if config.service.dask:
                from nilometer.cycle.cluster import Cluster

                cycle.mapper = stack.enter_context(
                    contextlib.closing(Cluster(config, order.flow_context))
                ).map
            for name in names:
                seconds = 60 * config.products[name].timeout_minutes
                report(f"{name}: starting")
                pipe.send(order.step(cycle, name))
        code = 0
    except SystemExit as stop:
        code = stop.code if isinstance(stop.code, int) else 1
    except BaseException:
        sys.excepthook(*sys.exc_info())
    finally:
        kill_all(psutil.Process().children(recursive=True))
        os._exit(code)
