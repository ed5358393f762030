"""Small deployments in a folder, and a provider on loopback."""

import contextlib
import functools
import http.server
import json
import os
import socket
import sys
import threading
import time
from datetime import datetime
from unittest import mock

import numpy as np
import pandas as pd
import psutil
import pytest

from nilometer.cli import main
from nilometer.config import load
from nilometer.cycle import Cycle, isolation, run_product

NILOMETER = [sys.executable, "-m", "nilometer"]
SOURCE = '[sources.gauge]\nurl = "gauge.csv"\n'


def through(first, last):
    """The dates from `first` to `last`, in their own step."""
    return np.append(np.arange(np.datetime64(first), np.datetime64(last)), np.datetime64(last))


def write_series(path, first, last, values=None):
    """A CSV from `first` to `last`, in their own step. The default, a seeded AR(1), only grows with `last`."""
    stamps = through(first, last)
    if values is None:
        values = np.random.default_rng(7).normal(size=len(stamps))
        for row in range(1, len(stamps)):
            values[row] += 0.8 * values[row - 1]
    pd.DataFrame({"time": stamps.astype(str), "level": values}).to_csv(path, index=False, float_format="%.4f")
    return stamps


def product(name="level", processor="persistence", source="gauge", hindcast="false", more=""):
    return (
        f'[products.{name}]\nprocessor = "{processor}"\ninputs = {{ observations = "{source}" }}\n'
        f"horizon = 3\nhindcast = {hindcast}\n{more}\n"
    )


def configure(folder, *tables):
    (path := folder / "nilometer.toml").write_text("\n".join(tables), "utf-8")
    return path


def cycle(path, as_of, name="level", **keywords):
    return run_product(Cycle(load(path), datetime.fromisoformat(as_of), **keywords), name)


def in_this_process(order, config, names, report=lambda words: None):
    """Stands in for the worker process, which has tests of its own, and so spares its imports."""
    shared = Cycle(config, order.as_of, punctual=order.punctual, report=report)
    return (order.step(shared, name) for name in names)


def command(capsys, *arguments):
    """The exit code, the output and the errors of one command."""
    code = 0
    try:
        with mock.patch.object(isolation, "carry_out", in_this_process):
            main([str(argument) for argument in arguments])
    except SystemExit as stop:
        code = stop.code
    return (code, *capsys.readouterr())


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class _Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@contextlib.contextmanager
def provider(folder, handler=_Quiet):
    """Serves `folder`, and yields its URL."""
    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(handler, directory=folder)
    ) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextlib.contextmanager
def webhook():
    """Yields a server with an Apprise `url`, the `messages` that it took, and the `status` that it answers."""

    class Handler(_Quiet):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if server.status == 200:
                server.messages.append(message | {"path": self.path})
            self.send_response(server.status)
            self.end_headers()

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.messages, server.status = f"json://127.0.0.1:{server.server_port}", [], 200
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def eventually(condition, seconds=150):
    """The first true answer of `condition`."""
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, f"not within {seconds} s"
        time.sleep(0.25)
    return answer


def processes_in(folder):
    """Those that work in the folder, orphans too."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.cwd() == str(folder.resolve()):
                found.append(process)
    return found


def needs(program, name):
    """A program that pip does not give: without it a test is skipped, or in CI fails."""
    if not program:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {name}")
    return program
