"""One real daemon with its embedded Prefect server, taken through its life by the tests in their order."""

import contextlib
import json
import os
import sqlite3
import subprocess
import time

import httpx
import psutil
import pytest
import xarray as xr

from nilometer.processes import kill_all
from tests.ops.deployments import (
    NILOMETER,
    SOURCE,
    configure,
    eventually,
    free_port,
    processes_in,
    product,
    write_series,
)

pytestmark = pytest.mark.system
PLUGIN = '''
import pathlib, time
from nilometer_plugins.processors.baselines import Persistence

class Held(Persistence):
    """Stops in the middle of the first run that it is in."""
    name = "held"
    def fit(self, inputs):
        if not pathlib.Path("held").exists():
            pathlib.Path("held").touch()
            time.sleep(600)
        return super().fit(inputs)
'''


class Deployment:
    def __init__(self, folder):
        self.folder, self.port, self.prefect_port, self.daemon = folder, free_port(), free_port(), None
        self.env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        self.env |= {"PREFECT_HOME": str(folder / "prefect"), "PREFECT_SERVER_UI_ENABLED": "false"}
        self.web = httpx.Client(trust_env=False, timeout=60)
        write_series(folder / "gauge.csv", "2010-01", "2026-05")
        (folder / "held.py").write_text(PLUGIN)
        self.configure("0 0 1 * *")

    def configure(self, schedule, more=""):
        service = f'[service]\nport = {self.port}\nprefect_port = {self.prefect_port}\nplugins = ["held.py"]'
        table = product(processor="held", more=f'schedule = "{schedule}"\n{more}')
        configure(self.folder, service, '[bulletin]\nschedule = "0 8 29 2 *"', SOURCE, table)

    def start(self):
        with (self.folder / "log").open("a") as log:
            self.daemon = subprocess.Popen([*NILOMETER, "serve"], cwd=self.folder, env=self.env, stdout=log)

    def until(self, condition, seconds=150):
        def attempt():
            assert self.daemon.poll() is None
            time.sleep(0.75)
            with contextlib.suppress(httpx.TransportError):
                return condition()

        return eventually(attempt, seconds)

    def get(self, path):
        return self.web.get(f"http://127.0.0.1:{self.port}/{path}")

    def listed(self, kind):
        return self.web.post(f"http://127.0.0.1:{self.prefect_port}/api/{kind}/filter", json={}).json()

    def runs(self, state):
        return [run for run in self.listed("flow_runs") if run["state_type"] == state]

    def log(self):
        return [json.loads(line) for line in (self.folder / "log").read_text().splitlines()]

    def child(self, module):
        return next(each for each in psutil.Process(self.daemon.pid).children() if module in each.cmdline())


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    deployment = Deployment(tmp_path_factory.mktemp("daemon"))
    deployment.start()
    yield deployment
    kill_all(processes_in(deployment.folder))
    deployment.web.close()
    print((deployment.folder / "log").read_text())


def test_killed_with_its_children_in_mid_run_it_publishes_within_two_minutes_of_a_restart(site):
    site.until((site.folder / "held").exists)
    (run,) = site.runs("RUNNING")
    kill_all([psutil.Process(site.daemon.pid)])
    assert not (site.folder / "store/forecasts").exists()
    began = time.monotonic()
    site.start()
    site.until((site.folder / "store/forecasts/level.zarr/.zgroup").exists, 120)
    print(f"Published {time.monotonic() - began:.0f} s after the restart")
    (done,) = site.until(lambda: site.runs("COMPLETED"))
    assert "published the issue of 2026-06-01" in done["state"]["message"]
    assert [each["id"] for each in site.runs("CRASHED")] == [run["id"]]


def test_it_is_ready_serves_the_store_and_listens_on_loopback_alone(site):
    site.until(lambda: site.get("readyz").status_code == 200)
    assert 'nilometer_product_issues{product="level"} 1.0' in site.get("metrics").text
    assert xr.open_zarr(f"http://127.0.0.1:{site.port}/forecasts/level.zarr").sizes["init"] == 1
    assert site.get("index.html").status_code == 200
    listening = {
        (each.laddr.ip, each.laddr.port)
        for process in psutil.Process(site.daemon.pid).children()
        for each in process.net_connections()
        if each.status == "LISTEN"
    }
    assert {ip for ip, _ in listening} == {"127.0.0.1"}
    assert {site.port, site.prefect_port} <= {port for _, port in listening}


def test_an_invalid_configuration_is_refused_and_a_dead_child_restarts_with_the_last(site):
    site.configure("0 0 1 * *", "options = { odd = 1 }")
    site.until(lambda: any("unknown key 'odd'" in line["message"] for line in site.log()))
    (site.folder / "nilometer.toml").write_text("[serv")
    site.child("nilometer.daemon.http").kill()
    metrics = site.until(lambda: site.get("metrics").text)
    assert 'nilometer_child_restarts_total{child="http"} 1.0' in metrics
    assert "nilometer_configuration_refused 1.0" in metrics


def test_a_valid_configuration_is_taken_up_and_its_schedule_starts_a_run(site):
    site.configure("* * * * *")
    (run, *_) = site.until(lambda: [run for run in site.runs("COMPLETED") if run["auto_scheduled"]])
    assert "nothing due" in run["state"]["message"]
    schedules = {
        each["name"]: each["schedules"][0]["schedule"]["cron"] for each in site.listed("deployments")
    }
    assert schedules == {"level": "* * * * *", "bulletin": "0 8 29 2 *"}
    assert "nilometer_configuration_refused 0.0" in site.get("metrics").text


def test_sigterm_leaves_no_child_and_the_whole_log_is_json(site):
    site.daemon.terminate()
    assert (site.daemon.wait(60), processes_in(site.folder)) == (0, [])
    assert any(line.get("product") == "level" and "published" in line["message"] for line in site.log())
    assert {"time", "level", "process", "message"} <= set.intersection(*map(set, site.log()))


def test_run_is_a_flow_with_the_exit_codes_of_a_local_run(site):
    """Without the daemon it starts a server of its own, on the same database."""
    configure(site.folder, SOURCE, product("bad", "unheard-of"))
    done = subprocess.run([*NILOMETER, "run"], cwd=site.folder, env=site.env, capture_output=True, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1), done.stderr
    with contextlib.closing(sqlite3.connect(site.folder / "prefect/prefect.db")) as database:
        by_hand = database.execute("select state_type from flow_run where deployment_id is null").fetchall()
    assert (by_hand, processes_in(site.folder)) == ([("FAILED",)], [])
