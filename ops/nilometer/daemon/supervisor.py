"""Starting the daemon's child processes, and leaving none behind."""

import contextlib
import itertools
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from types import FrameType

import psutil

from nilometer.config import Config
from nilometer.daemon.environment import answers, configure, external_api
from nilometer.reading.files import label
from nilometer_plugins.api import NilometerError

HOST = "127.0.0.1"
START_SECONDS = 300
STOP_SECONDS = 10
"""What each child gets to stop by itself."""
_ADDRESS_FILE = "nilometer-api-url"
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


class _StopAsked(BaseException):
    """Raised by a signal, to leave through the blocks that stop the children."""


def serve(config: Config, report: Callable[[str], None]) -> str | None:
    """Run until a signal asks to stop. If a child ends first, stop the rest and return what happened."""
    home = configure(config.path)
    with contextlib.suppress(_StopAsked), contextlib.ExitStack() as stack:
        for number in _STOP_SIGNALS:
            stack.callback(signal.signal, number, signal.signal(number, _ask_to_stop))
        children = {}
        if not (url := external_api()):
            port = _checked_port(config)
            url = os.environ["PREFECT_API_URL"] = f"http://{HOST}:{port}/api"
            report("Starting the Prefect server")
            command = ("prefect", "server", "start", "--host", HOST, "--port", str(port), "--no-prompt")
            children["Prefect server"] = stack.enter_context(_child(*command, quiet=True))
            if not _comes_up(url, children["Prefect server"]):
                return "The Prefect server did not start; its own messages are above."
            stack.callback((home / _ADDRESS_FILE).unlink, missing_ok=True)
            (home / _ADDRESS_FILE).write_text(url)
        children["runner"] = stack.enter_context(_child("nilometer.daemon.runner", str(config.path)))
        report(f"Serving {', '.join(config.products)}. Runs are shown at {label(url).removesuffix('/api')}")
        while not (ended := [name for name, child in children.items() if child.poll() is not None]):
            time.sleep(0.5)
        return f"The {ended[0]} ended with the code {children[ended[0]].returncode}; its messages are above."
    return None


def use_some_server(config: Config) -> None:
    """Point Prefect at PREFECT_API_URL, else at this deployment's daemon, else at a server of its own."""
    address = configure(config.path) / _ADDRESS_FILE
    if not external_api():
        os.environ["PREFECT_SERVER_EPHEMERAL_ENABLED"] = "true"
        if address.exists() and answers(url := address.read_text()):
            os.environ["PREFECT_API_URL"] = url


def _ask_to_stop(number: int, frame: FrameType | None) -> None:
    for each in _STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)  # a second signal must not cut the stopping short
    raise _StopAsked


def _checked_port(config: Config) -> int:
    port = config.service.prefect_port or os.environ.get("PREFECT_SERVER_API_PORT") or 4200
    try:
        socket.create_server((HOST, int(port))).close()
    except (OSError, ValueError, OverflowError) as error:
        raise NilometerError(
            f"The Prefect server cannot listen on port {port} ({error}). Is `nilometer serve` running already? "
            "If not, set another `prefect_port` under [service], or name a running server in PREFECT_API_URL."
        ) from None
    return int(port)


def _comes_up(url: str, server: "subprocess.Popen[bytes]") -> bool:
    deadline = time.monotonic() + START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        if answers(url):
            return True
        time.sleep(0.5)
    return False


@contextlib.contextmanager
def _child(module: str, *arguments: str, quiet: bool = False) -> Iterator["subprocess.Popen[bytes]"]:
    """A Python module as a process, which is stopped at the end with all that it has started."""
    command = [sys.executable, "-P", "-m", module, *arguments]
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL if quiet else None)
    try:
        yield child
    finally:
        _stop(child)


def _stop(child: "subprocess.Popen[bytes]") -> None:
    family: set[psutil.Process] = set()
    deadline = time.monotonic() + STOP_SECONDS
    for turn in itertools.count():
        if child.poll() is not None or time.monotonic() > deadline:
            break
        with contextlib.suppress(psutil.Error):
            family.update(psutil.Process(child.pid).children(recursive=True))
        if not turn:
            child.terminate()
        time.sleep(0.1)
    child.kill()
    child.wait()
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(list(family), timeout=2)
