"""The daemon and `run` with a real Prefect server."""

import contextlib
import os
import socket
import sqlite3
import subprocess
import sys
import time

import httpx
import psutil
import pytest
import xarray as xr

from tests.ops.deployments import SOURCE, configure, free_port, product, write_series

pytestmark = pytest.mark.system
NILOMETER = [sys.executable, "-m", "nilometer"]


@pytest.fixture
def inside(tmp_path):
    """The arguments that keep a process, and Prefect's home, in a temporary folder."""
    write_series(tmp_path / "gauge.csv", "2000-01", "2026-05")
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    return {"cwd": tmp_path, "env": env | {"PREFECT_HOME": str(tmp_path / "prefect")}, "text": True}


def processes_in(folder):
    """Those that work in the folder, orphans too."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.cwd() == str(folder.resolve()):
                found.append(process)
    return found


def test_serve_publishes_by_itself_and_leaves_no_child(tmp_path, inside):
    port = free_port()
    configure(tmp_path, f"[service]\nprefect_port = {port}", SOURCE, product(more='schedule = "* * * * *"'))

    def listed(kind):
        with contextlib.suppress(httpx.HTTPError):
            answer = httpx.post(f"http://127.0.0.1:{port}/api/{kind}/filter", json={}, trust_env=False)
            return answer.raise_for_status().json()
        return []

    daemon, deadline = subprocess.Popen([*NILOMETER, "serve"], **inside), time.monotonic() + 500
    try:
        done = []
        while not (
            any(run["auto_scheduled"] for run in done) and any("watcher" in run["tags"] for run in done)
        ):
            assert daemon.poll() is None
            assert time.monotonic() < deadline
            time.sleep(2)
            done = [run for run in listed("flow_runs") if run["state_type"] == "COMPLETED"]
        schedules = {each["name"]: each["schedules"][0]["schedule"]["cron"] for each in listed("deployments")}
        assert schedules == {"level": "* * * * *", "bulletin": "0 8 20 * *"}
        assert sum("published the issue of 2026-06-01" in run["state"]["message"] for run in done) == 1
        assert xr.open_zarr(tmp_path / "store/forecasts/level.zarr").sizes["init"] == 1
        family = psutil.Process(daemon.pid).children(recursive=True)
        listening = [c.laddr.ip for p in family[:2] for c in p.net_connections() if c.status == "LISTEN"]
        assert set(listening) == {"127.0.0.1"}
    finally:
        daemon.terminate()
        code = daemon.wait(60)
    assert (code, processes_in(tmp_path)) == (0, [])


def test_run_is_a_flow_with_the_exit_codes_of_a_local_run(tmp_path, inside):
    configure(tmp_path, SOURCE, product("bad", "unheard-of"), product())
    done = subprocess.run([*NILOMETER, "run"], capture_output=True, **inside)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1), done.stderr
    assert "level: published the issue of 2026-06-01" in done.stdout
    with contextlib.closing(sqlite3.connect(tmp_path / "prefect/prefect.db")) as database:
        assert database.execute("select state_type from flow_run").fetchall() == [("FAILED",)]
    assert processes_in(tmp_path) == []


def test_a_port_in_use_is_named(tmp_path, inside):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        configure(tmp_path, f"[service]\nprefect_port = {taken.getsockname()[1]}", SOURCE, product())
        done = subprocess.run([*NILOMETER, "serve"], capture_output=True, **inside)
    assert done.returncode == 2
    assert "set another `prefect_port`" in done.stderr
