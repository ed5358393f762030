"""The arrangement of deploy/compose.yaml as real processes: Prefect on PostgreSQL, two Dask workers, and S3."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest
import xarray as xr

from nilometer.config import load
from nilometer.cycle import Cycle, run_product
from nilometer.cycle.cluster import Cluster
from nilometer.daemon.environment import answers
from nilometer.processes import kill_all
from tests.ops.deployments import NILOMETER, configure, eventually, free_port, needs, product
from tests.storage.servers import new_bucket, s3_server

pytestmark = pytest.mark.system
PLUGIN = '''
import os, pathlib, time
import numpy as np
from nilometer_plugins.api import Normal, Processor

class Smooth(Processor):
    """Pools each cell with the rows beside it, so it needs a halo. Each tile notes who ran it."""
    name, halo = "smooth", 1.0
    def values_per_site(self, leads):
        return 1_000_000
    def fit(self, inputs):
        with open(FOLDER / "tiles", "a") as notes:
            print(os.getpid(), file=notes)
        try:
            os.rename(FOLDER / "trap", FOLDER / f"trapped-{os.getpid()}")
            time.sleep(600)
        except FileNotFoundError:
            rows = np.pad(inputs.observations.values.mean(axis=0).reshape(inputs.sites.grid), [(1, 1), (0, 0)])
            return (rows[:-2] + rows[1:-1] + rows[2:]).ravel()
    def predict(self, fitted, inputs):
        return Normal(np.tile(fitted, (len(inputs.leads), 1)), 1.0)
'''
PASSWORD = ("nilometer", "test")


@contextlib.contextmanager
def running(*command, **keywords):
    process = subprocess.Popen([str(part) for part in command], **keywords)
    try:
        yield process
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            kill_all([psutil.Process(process.pid)])
        process.wait()


@contextlib.contextmanager
def postgresql():
    """Yields its port, and a function that asks it a question. It refuses to run as root."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    programs, port = Path(needs(found, "PostgreSQL")).resolve().parent, str(free_port())
    with tempfile.TemporaryDirectory() as folder:
        who = {"cwd": folder} | ({"user": "nobody"} if os.geteuid() == 0 else {})
        shutil.chown(folder, who.get("user", os.geteuid()))
        subprocess.run(
            [programs / "initdb", "-D", "data", "-U", "test", "-A", "trust", "-N"], check=True, **who
        )
        client = ["-h", "127.0.0.1", "-p", port, "-U", "test", "-d", "postgres"]
        command = [programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", folder, "-F"]
        with running(*command, **who) as server:
            eventually(lambda: not subprocess.run([programs / "pg_isready", "-q", *client]).returncode)
            try:
                yield (
                    port,
                    lambda sql: subprocess.check_output([programs / "psql", *client, "-Atc", sql], text=True),
                )
            finally:
                server.send_signal(2)  # its fast shutdown, which frees its shared memory
                server.wait(60)


def test_the_result_equals_that_of_one_process_also_when_a_worker_is_killed(tmp_path, monkeypatch):
    time = np.arange("2020-01", "2026-06", dtype="M8[M]").astype("M8[s]")
    field = np.random.default_rng(0).normal(size=(len(time), 12, 4))
    xr.DataArray(
        field, {"time": time, "lat": np.arange(12.0), "lon": np.arange(4.0)}, name="level"
    ).to_netcdf(tmp_path / "grid.nc")
    (tmp_path / "smooth.py").write_text(f"{PLUGIN}\nFOLDER = pathlib.Path({str(tmp_path)!r})")
    tables = (
        '[sources.gauge]\nurl = "grid.nc"',
        product(processor="smooth", more="members = 2"),
    )
    service = '[service]\nplugins = ["smooth.py"]'
    monkeypatch.setattr("nilometer_storage.group.GRACE_SECONDS", 0)
    alone = load(configure(tmp_path, service, *tables))
    assert run_product(Cycle(alone, mapper=map), "level").error is None
    expected = alone.store.forecasts("level").open().load()
    rows = np.pad(field.mean(axis=0), [(1, 1), (0, 0)])
    np.testing.assert_allclose(expected["forecast_mean"][-1, 0], rows[:-2] + rows[1:-1] + rows[2:])
    (tmp_path / "tiles").unlink()
    (tmp_path / "trap").touch()

    with contextlib.ExitStack() as stack:
        database, ask = stack.enter_context(postgresql())
        store, api_port, dask_port = new_bucket(stack.enter_context(s3_server())), free_port(), free_port()
        api, scheduler = f"http://127.0.0.1:{api_port}/api", f"tcp://127.0.0.1:{dask_port}"
        env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_HOME")} | {
            "PREFECT_HOME": str(tmp_path / "prefect"),
            "PREFECT_API_URL": api,
            "PREFECT_API_AUTH_STRING": ":".join(PASSWORD),
        }
        server = {
            "PREFECT_SERVER_API_AUTH_STRING": ":".join(PASSWORD),
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"postgresql+asyncpg://test@127.0.0.1:{database}/postgres",
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_UI_ENABLED": "false",
        }

        def start(*words, **more):
            return stack.enter_context(running(sys.executable, "-m", *words, cwd=tmp_path, env=env | more))

        quiet = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        start(
            "prefect", "server", "start", "--host", "127.0.0.1", "--port", api_port, "--no-prompt", **server
        )
        start("distributed.cli.dask_scheduler", "--port", dask_port, *quiet)
        workers = [
            start("distributed.cli.dask_worker", scheduler, "--nthreads=1", "--no-nanny", *quiet)
            for _ in "ab"
        ]
        eventually(lambda: answers(api))
        configure(tmp_path, f'{service}\nstore = "{store}"\ndask = "{scheduler}"', *tables)
        cycle = start(*NILOMETER[2:], "run")
        (trapped,) = eventually(lambda: cycle.poll() is not None or list(tmp_path.glob("trapped-*")))
        next(each for each in workers if trapped.name == f"trapped-{each.pid}").kill()
        assert cycle.wait(200) == 0

        found = xr.open_zarr(f"{store}/forecasts/level.zarr").load()
        xr.testing.assert_equal(*(each.drop_vars(["provenance", "checksum"]) for each in (found, expected)))
        ran = (tmp_path / "tiles").read_text().split()
        assert (len(ran) > 4, set(ran)) == (True, {str(each.pid) for each in workers})
        assert ask("select state_type from flow_run") == "COMPLETED\n"
        tasks = "select count(*) from task_run where state_type = 'COMPLETED' and flow_run_id is not null"
        eventually(lambda: int(ask(tasks)) == len(ran) - 1, 60)
        assert httpx.post(f"{api}/flow_runs/filter", trust_env=False).status_code == 401

        with contextlib.closing(Cluster(load(tmp_path), None)) as without_prefect:
            assert list(without_prefect.map(abs, [-3, -1, -2])) == [3, 1, 2]

        script = "from datetime import *; from nilometer.daemon.runs import forget; now = datetime.now(UTC)\n"
        script += "assert (forget(now - timedelta(days=1)), forget(now)) == (0, 1)"
        subprocess.run([sys.executable, "-c", script], env=env, check=True)
        assert ask("select count(*) from flow_run") == ask("select count(*) from task_run") == "0\n"
