"""Real worker processes, and cycles that run beside each other."""

import subprocess
import threading
import time

import numpy as np
import pytest
import xarray as xr

from nilometer.config import load
from nilometer.cycle.isolation import Order, carry_out
from tests.ops.deployments import (
    NILOMETER,
    SOURCE,
    configure,
    eventually,
    processes_in,
    product,
    write_series,
)

pytestmark = pytest.mark.system
PLUGIN = """
import os, pathlib, signal, subprocess, sys, time
from nilometer_plugins.api import Processor

class Hangs(Processor):
    name = "hangs"
    def fit(self, inputs):
        subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
        pathlib.Path("hanging").touch()
        time.sleep(300)
    def predict(self, fitted, inputs):
        raise NotImplementedError

class Swells(Hangs):
    name = "swells"
    def fit(self, inputs):
        held = b"x" * 700_000_000
        time.sleep(300)

class Crashes(Hangs):
    name = "crashes"
    def fit(self, inputs):
        os.kill(os.getpid(), signal.SIGKILL)

class Exits(Hangs):
    name = "exits"
    def fit(self, inputs):
        sys.exit(0)
"""
SERVICE = '[service]\nplugins = ["bad.py"]'
RUN = [*NILOMETER, "run", "--local"]


@pytest.fixture
def folder(tmp_path):
    write_series(tmp_path / "gauge.csv", "2010-01", "2026-05")
    (tmp_path / "bad.py").write_text(PLUGIN)
    return tmp_path


def test_a_processor_that_hangs_swells_or_dies_fails_only_its_own_product(folder):
    limits = {"hangs": "timeout_minutes = 0.2", "swells": "memory_gb = 0.6", "crashes": "", "exits": ""}
    path = configure(folder, SERVICE, SOURCE, *(product(n, n, more=limits[n]) for n in limits), product())
    done = subprocess.run(RUN, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, len(limits)), done.stderr
    errors = dict(line.split(": ", 2)[1:] for line in done.stderr.splitlines())
    assert "no progress for 0.2 minutes while forecasting from 2026-06-01" in errors["hangs"]
    assert "more than 0.6 GB" in errors["swells"]
    assert "was killed" in errors["crashes"]
    assert "ended with the code 0" in errors["exits"]
    assert "level: published the issue of 2026-06-01" in done.stdout
    assert load(path).store.files.read_json("state/products/hangs.json")["error"] == errors["hangs"]
    assert processes_in(folder) == []


def test_a_worker_does_not_outlive_a_killed_cycle(folder):
    configure(folder, SERVICE, SOURCE, product(processor="hangs"))
    with subprocess.Popen(RUN, cwd=folder) as cycle:
        eventually((folder / "hanging").exists)
        cycle.kill()
    eventually(lambda: not processes_in(folder), 20)


def test_a_process_with_threads_starts_its_worker_afresh(folder):
    config, stop, steps = load(configure(folder, SOURCE, product())), threading.Event(), []
    threading.Thread(target=stop.wait).start()
    try:
        (outcome,) = carry_out(Order(), config, ["level"], steps.append)
    finally:
        stop.set()
    assert (outcome.published, "level: fetching gauge" in steps) == (["2026-06-01"], True)


def test_two_cycles_at_once_publish_each_issue_once_and_a_reader_sees_none_torn(folder):
    path = configure(folder, SOURCE, product(more="start = 2025"))
    cycles, seen = (
        [subprocess.Popen(RUN, cwd=folder, stdout=subprocess.PIPE, text=True) for _ in range(2)],
        [],
    )
    while any(cycle.poll() is None for cycle in cycles):
        if (
            not (seen and seen[-1].sizes["init"] == 18)
            and (folder / "store/forecasts/level.zarr/.zgroup").exists()
        ):
            seen.append(xr.open_zarr(folder / "store/forecasts/level.zarr", chunks=None).load())
        time.sleep(0.05)
    said = [cycle.communicate()[0] for cycle in cycles]
    assert [cycle.returncode for cycle in cycles] == [0, 0]
    assert sum("published 18 issues" in each for each in said) == 1
    whole = xr.open_zarr(folder / "store/forecasts/level.zarr").load()
    assert (
        whole["init"].values.astype("M8[M]").tolist()
        == np.arange("2025-01", "2026-07", dtype="M8[M]").tolist()
    )
    assert any(each.sizes["init"] < 18 for each in seen)
    for each in seen:
        xr.testing.assert_equal(each, whole.isel(init=slice(each.sizes["init"])))
    assert (whole["revision"].max(), load(path).store.verify()) == (0, [])
