"""Small deployments in a folder, and a provider on loopback."""

import contextlib
import functools
import http.server
import socket
import threading
from datetime import datetime

import numpy as np
import pandas as pd

from nilometer.cli import main
from nilometer.config import load
from nilometer.cycle import Cycle, run_product

SOURCE = '[sources.gauge]\nurl = "gauge.csv"\n'


def write_series(path, first, last, values=None):
    """A CSV from `first` to `last`, in their own step. The default, a seeded AR(1), only grows with `last`."""
    time = np.arange(np.datetime64(first), np.datetime64(last) + 1)
    if values is None:
        values = np.random.default_rng(7).normal(size=len(time))
        for row in range(1, len(time)):
            values[row] += 0.8 * values[row - 1]
    pd.DataFrame({"time": time.astype(str), "level": values}).to_csv(path, index=False, float_format="%.4f")
    return time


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


def command(capsys, *arguments):
    """The exit code, the output and the errors of one command."""
    code = 0
    try:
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
