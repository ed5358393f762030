"""A store that version 0.1.0 wrote, which every later release must read, verify and continue.

Its cycles ran `persistence` on a simulated series: April and May 2026, then a revision and a reissue of May.
Never make `format-1.tar.xz` again; add another beside it for a new format.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer.config import load
from nilometer.cycle.reproduction import reproduce
from tests.ops.deployments import SOURCE, configure, cycle, product, write_series


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setattr("nilometer_storage.group.GRACE_SECONDS", 0)
    shutil.unpack_archive(Path(__file__).with_name("format-1.tar.xz"), tmp_path / "store", filter="data")
    table = product(more="members = 2\nthresholds = { high = 1.0 }")
    return load(configure(tmp_path, SOURCE, "simulated = true", table))


def test_it_opens_whole_with_and_without_nilometer_and_matches_its_checksums(config):
    url = config.store.forecasts("level").url
    plain = xr.open_zarr(url).load()
    xr.testing.assert_equal(plain, nilometer.open_forecasts(url).load())
    assert (plain["init"].dt.month.values.tolist(), plain["revision"].values.tolist()) == ([4, 5], [0, 1])
    np.testing.assert_allclose(plain["forecast_mean"][:, 0], [0.084616667, 0.11953333], rtol=1e-6)
    (old,) = config.store.forecasts("level").superseded("2026-05-01")
    assert json.loads(old["provenance"].item())["simulated"]
    assert config.store.scores("level.live").open()["sample_size"][0] == 1
    assert (config.store.verify(), len(config.store.inputs.versions())) == ([], 2)


def test_its_issues_are_reproduced(config):
    assert [reproduce(config, "level", init).differences for init in ("2026-04", "2026-05")] == [[], []]


def test_a_cycle_appends_to_it(config):
    forecasts = config.store.forecasts("level")
    before = forecasts.open().load()
    write_series(config.path.with_name("gauge.csv"), "2021-01", "2026-05")
    outcome = cycle(config.path, "2026-06-20")
    assert (outcome.error, outcome.published, config.store.verify()) == (None, ["2026-06-01"], [])
    xr.testing.assert_equal(forecasts.open().isel(init=slice(2)), before)
