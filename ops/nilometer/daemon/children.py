"""A child process that is started again when it ends or stops answering."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence

import psutil

from nilometer.daemon.logs import Log
from nilometer.processes import kill_all

SILENT_SECONDS = 300
"""How long a child may take to start, or go without answering."""
STOP_SECONDS = 10
"""What it gets to stop by itself."""
_LONGEST_PAUSE = 60


class StartError(Exception):
    """A child failed at its very first start, which trying again is unlikely to mend."""


class Child:
    """A Python module as a process. `answers` says whether it does its job."""

    def __init__(
        self, name: str, command: Sequence[str], answers: Callable[[], bool], log: Log, *, quiet: bool = False
    ) -> None:
        self.name, self.command, self._answers, self._log, self._quiet = name, command, answers, log, quiet
        self.is_up, self.restarts = False, 0
        self._process: subprocess.Popen[bytes] | None = None
        self._family: set[psutil.Process] = set()
        self._was_up = False
        self._pause = self._start_at = self._started = self._answered = self._ask_at = 0.0

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def tend(self) -> None:
        """Start it if it should run, and see whether it does."""
        now = time.monotonic()
        if self._process is None:
            if now >= self._start_at:
                self._start()
        elif (code := self._process.poll()) is not None:
            self._fail(f"ended with the code {code}")
        elif now >= self._ask_at:
            self._note_family()
            self.is_up = self._answers()
            self._ask_at = now + (10 if self.is_up else 1)
            if self.is_up:
                self._was_up, self._answered = True, now
            elif now - self._answered > SILENT_SECONDS:
                self._fail(f"has not answered for {SILENT_SECONDS} s")

    def stop(self) -> None:
        """Stop it, with all that it has started."""
        if process := self._process:
            self._note_family()
            process.terminate()
            deadline = time.monotonic() + STOP_SECONDS
            while process.poll() is None and time.monotonic() < deadline:
                self._note_family()
                time.sleep(0.1)
            process.kill()
            process.wait()
            kill_all(self._family)
            self._relay.join(2)
        self._process, self._family, self.is_up = None, set(), False

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "nilometer.daemon.child", str(os.getpid()), *self.command],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL if self._quiet else subprocess.PIPE,
            stderr=subprocess.PIPE if self._quiet else subprocess.STDOUT,
            process_group=0,  # Ctrl-C reaches only the daemon, which stops them in order
        )
        output = self._process.stdout or self._process.stderr
        self._relay = threading.Thread(target=self._log.relay, args=(self.name, output), daemon=True)
        self._relay.start()
        self._started = self._answered = time.monotonic()
        self._ask_at = 0

    def _fail(self, how: str) -> None:
        self.stop()
        if not self._was_up:
            raise StartError(
                f"The daemon's process '{self.name}' {how} as it started; its messages are above."
            )
        lasted = time.monotonic() - self._started > SILENT_SECONDS
        self._pause = 1 if lasted else min(max(2 * self._pause, 1), _LONGEST_PAUSE)
        self._start_at, self.restarts = time.monotonic() + self._pause, self.restarts + 1
        self._log.say(f"The process '{self.name}' {how}. It starts again in {self._pause:g} s.", "error")

    def _note_family(self) -> None:
        """Once it has ended, its children can no longer be told from other processes."""
        if self._process and self._process.poll() is None:
            with contextlib.suppress(psutil.Error):
                found = psutil.Process(self._process.pid).children(recursive=True)
                self._family = {each for each in self._family if each.is_running()} | set(found)
