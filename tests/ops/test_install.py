"""The distribution, installed into an empty environment outside the checkout."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

from nilometer_plugins.testing import simulate
from tests.ops.deployments import free_port

ROOT = Path(__file__).parents[2]
UV = shutil.which("uv", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


pytestmark = [pytest.mark.system, pytest.mark.timeout(1500), pytest.mark.skipif(not UV, reason="needs uv")]
ENV = {
    k: v
    for k, v in os.environ.items()
    if k not in ("PYTHONPATH", "VIRTUAL_ENV") and not k.startswith("PREFECT_")
}
EMOS = """
[service]
port = {port}
prefect_port = {prefect_port}
[sources.observed]
url = "observations.nc"
[sources.runs]
url = "model.nc"
[products.calibrated]
processor = "emos"
inputs = {{ observations = "observed", model = "runs" }}
schedule = "* * * * *"
hindcast = {{ start = 2010 }}
"""


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, env=ENV, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(folder, *wanted):
    """The `nilometer` command of a new environment that has only `wanted` and what that needs."""
    run(folder, UV, "venv", "--python", sys.executable, "venv")
    run(folder, UV, "pip", "install", "--python", "venv/bin/python", "-c", ROOT / "constraints.txt", *wanted)
    return folder / "venv/bin/nilometer"


def assert_the_demo_runs(folder, nilometer):
    run(folder, nilometer, "init", "live")
    assert "global-temperature: published" in run(folder, nilometer, "demo", "demo")
    assert len(list(folder.glob("demo/store/bulletins/*/bulletin.pdf"))) == 1


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    """With the example plugin beside it."""
    folder = tmp_path_factory.mktemp("wheel")
    run(folder, UV, "build", "--wheel", "--out-dir", folder, ROOT)
    return install(folder, *folder.glob("*.whl"), ROOT / "examples/emos")


def test_the_wheel_runs_the_demo(tmp_path, from_wheel):
    assert_the_demo_runs(tmp_path, from_wheel)


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_an_install_from_git_runs_the_demo(tmp_path):
    run(tmp_path, "git", "clone", "--quiet", ROOT, "clone")
    assert_the_demo_runs(tmp_path, install(tmp_path, f"git+{(tmp_path / 'clone').as_uri()}"))


def test_a_strangers_processor_is_scheduled_stored_scored_and_shown(tmp_path, from_wheel):
    for role, array in simulate(["observations", "model"]).items():
        array.assign_attrs(step="month").to_netcdf(tmp_path / f"{role}.nc")
    (tmp_path / "nilometer.toml").write_text(EMOS.format(port=free_port(), prefect_port=free_port()))
    env, deadline = ENV | {"PREFECT_HOME": str(tmp_path / "prefect")}, time.monotonic() + 500
    with subprocess.Popen([from_wheel, "serve"], cwd=tmp_path, env=env) as daemon:
        try:
            while not (tmp_path / "store/forecasts/calibrated.zarr/.zgroup").exists():
                assert daemon.poll() is None
                assert time.monotonic() < deadline
                time.sleep(1)
        finally:
            daemon.terminate()
    assert xr.open_zarr(tmp_path / "store/forecasts/calibrated.zarr").attrs["processor"] == "emos"
    assert (xr.open_zarr(tmp_path / "store/scores/calibrated.zarr")["crpss_low"] > 0).all()
    run(tmp_path, from_wheel, "bulletin", "--as-of", "2020-01-20")
    assert "emos" in (tmp_path / "store/bulletins/2020-01/index.html").read_text("utf-8")
