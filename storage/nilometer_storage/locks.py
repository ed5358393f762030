"""One writer at a time, across threads, processes and hosts.

On a disk the lock is the kernel's: it ends with its holder, and a paused holder keeps it. Elsewhere it is
a lease, which is taken over when its holder stops renewing it; the holder asks before each write whether
that has happened.
"""

import contextlib
import fcntl
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from nilometer_storage.errors import LockedError, StoreError
from nilometer_storage.files import Files, LocalFiles, make_folder
from nilometer_storage.text import file_name, to_json

LEASE_SECONDS = 30.0

_descriptors: set[int] = set()


@contextlib.contextmanager
def hold(files: Files, name: str, wait: float = 0) -> Iterator[Callable[[], None]]:
    """Hold a lock of the store at `files`, waiting up to `wait` seconds for it.

    Yields a function that raises `LockedError` if the lock has since been lost.
    """
    lock = (_DiskLock if isinstance(files, LocalFiles) else _Lease)(files, f"locks/{file_name(name)}")
    deadline = time.monotonic() + wait
    while (holder := lock.take()) is not None:
        if time.monotonic() >= deadline:
            raise LockedError(
                f"{name} in {files} is being written by {holder or 'another process'}. "
                "Run again when that has finished, or stop it: its lock ends with it."
            )
        time.sleep(lock.poll_seconds)

    def check() -> None:
        if not lock.is_mine():
            raise LockedError(
                f"This process lost the lock on {name} in {files}, perhaps while paused, and stopped "
                "writing. Nothing published is harmed; run again."
            )

    try:
        yield check
    finally:
        lock.release()


def _me() -> str:
    return f"process {os.getpid()} on {socket.gethostname()}"


class _DiskLock:
    poll_seconds = 0.05

    def __init__(self, files: Files, key: str) -> None:
        self.path = Path(files.root, key)
        self.pid = os.getpid()

    def take(self) -> str | None:
        """Take the lock, or say who has it."""
        try:
            make_folder(self.path.parent)
            descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                os.close(descriptor)
                raise
        except BlockingIOError:
            return self.path.read_text(errors="replace")
        except OSError as error:
            raise StoreError(
                f"Cannot lock {self.path}: {error.strerror}. "
                "The store must be a folder that this user can write, on a disk with free space and locks."
            ) from error
        self.descriptor = descriptor
        _descriptors.add(descriptor)
        with contextlib.suppress(OSError):  # the name is a courtesy; a full disk must still be lockable
            os.write(descriptor, _me().encode())
            os.ftruncate(descriptor, len(_me().encode()))
        return None

    def is_mine(self) -> bool:
        try:
            return self.pid == os.getpid() and os.path.samestat(os.fstat(self.descriptor), self.path.stat())
        except OSError:
            return False

    def release(self) -> None:
        if self.pid == os.getpid():
            _descriptors.discard(self.descriptor)
            with contextlib.suppress(OSError):
                os.ftruncate(self.descriptor, 0)
            os.close(self.descriptor)


def _disown() -> None:
    """A forked child must not keep its parent's locks alive."""
    while _descriptors:
        os.close(_descriptors.pop())


os.register_at_fork(after_in_child=_disown)


class _Lease:
    """Numbered claims, each created exclusively. The highest holds the lock until it expires."""

    poll_seconds = 0.5

    def __init__(self, files: Files, folder: str) -> None:
        self.files, self.folder = files, folder
        self.released = threading.Event()
        self.renewer = threading.Thread(target=self._renew, name="lease", daemon=True)

    def take(self) -> str | None:
        """Take the lock, or say who has it."""
        claims = self._claims()
        if claims:
            last = self.files.read_json(f"{self.folder}/{claims[-1]}")
            if last is None or last["expires"] > time.time():
                return str(last["holder"]) if last else ""
        self.number = max(claims, default=0) + 1
        self.key = f"{self.folder}/{self.number}"
        if not self.files.create(self.key, self._claim(LEASE_SECONDS)) or not self.is_mine():
            return ""
        with contextlib.suppress(StoreError):
            for number in claims:
                self.files.delete(f"{self.folder}/{number}")
        self.renewer.start()
        return None

    def is_mine(self) -> bool:
        return not self.released.is_set() and self._claims()[-1:] == [self.number]

    def release(self) -> None:
        self.released.set()
        self.renewer.join()
        with contextlib.suppress(StoreError):  # it then expires by itself
            self.files.write(self.key, self._claim(None))

    def _claims(self) -> list[int]:
        return sorted(int(name) for name in self.files.children(self.folder) if name.isdecimal())

    def _claim(self, seconds: float | None) -> bytes:
        return to_json({"holder": _me(), "expires": time.time() + seconds if seconds else 0})

    def _renew(self) -> None:
        while not self.released.wait(LEASE_SECONDS / 4):
            with contextlib.suppress(StoreError):
                self.files.write(self.key, self._claim(LEASE_SECONDS))
