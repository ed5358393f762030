"""Leaving no process behind."""

import contextlib
import os
import threading
import time
from collections.abc import Iterable

import psutil


def kill_all(processes: Iterable[psutil.Process]) -> None:
    """Kill those processes and all that they have started."""
    family = set(processes)
    for process in list(family):
        with contextlib.suppress(psutil.Error):
            family.update(process.children(recursive=True))
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(list(family), timeout=2)


def end_with_parent(parent: int) -> None:
    """See to it that this process and its children do not outlive `parent`, even if that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.25)
        kill_all(psutil.Process().children())
        os._exit(1)

    threading.Thread(target=watch, name="parent", daemon=True).start()
