"""Tiles and stored fits change no number."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import uniform_filter1d

import nilometer
from nilometer import NilometerError
from nilometer.engine import tiles
from nilometer_plugins.api import Flag, Normal, Processor
from tests.arrays import RandomWalk, months, noise

TIME = months("1990-01", 240)
GRID = {"lat": np.arange(12.0), "lon": np.arange(3.0)}


class Pooling(Processor):
    name = "pooling"
    halo = 2.0

    def fit(self, inputs):
        return uniform_filter1d(inputs.observations.values[-1].reshape(inputs.sites.grid), 5, axis=0).ravel()

    def predict(self, fitted, inputs):
        return Normal(np.tile(fitted, (len(inputs.leads), 1)), 1.0)


@pytest.mark.parametrize("processor", [Pooling, RandomWalk, "climatology"])
def test_many_tiles_give_the_result_of_one(processor, monkeypatch):
    grid = noise(time=TIME, **GRID)
    whole = nilometer.hindcast(processor, observations=grid, start="2009-11", members=4)
    monkeypatch.setattr(tiles, "VALUES_PER_TILE", 1)
    steps = []
    tiled = nilometer.hindcast(
        processor, observations=grid, start="2009-11", members=4, progress=lambda *a: steps.append(a)
    )
    xr.testing.assert_allclose(tiled, whole, atol=1e-12)
    assert steps[-1] == (len(steps), len(steps))
    assert len(steps) >= 6


def test_a_tile_of_sea_or_of_short_records_costs_the_others_nothing(monkeypatch):
    grid = noise(time=TIME, **GRID)
    grid[:, 0], grid[:-2, 1] = np.nan, np.nan
    monkeypatch.setattr(tiles, "VALUES_PER_TILE", 1)
    with pytest.warns(nilometer.NilometerWarning, match="Some sites have no forecast.*at least 5"):
        result = nilometer.forecast("climatology", observations=grid).isel(init=0, lead=0, lon=0)
    assert result.flag.values.tolist() == [Flag.TOO_LITTLE_DATA] * 2 + [0] * 10
    assert np.isfinite(result.forecast_mean).values.tolist() == [False] * 2 + [True] * 10


@pytest.fixture
def inputs():
    return {
        "observations": noise(time=TIME, **GRID),
        "model": noise(1, init=TIME, lead=[0, 1], member=range(3), **GRID),
    }


def test_a_stored_fit_gives_the_hindcast_that_was_fitted_then(inputs, tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "VALUES_PER_TILE", 20_000)
    nilometer.fit("quantile_mapping", init=2009, **inputs).save(tmp_path / "fit")
    recent = inputs | {"model": inputs["model"][-3:]}
    live = nilometer.forecast("quantile_mapping", fit=nilometer.Fit.load(tmp_path / "fit"), **recent)
    past = nilometer.hindcast("quantile_mapping", start=2009, **inputs)
    xr.testing.assert_equal(live, past.drop_vars("observed").isel(init=[-1]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"init": "2008-12"}, "serves the inits from 2009-01-01"),
        ({"horizon": 1}, "differs from it in: leads"),
    ],
)
def test_a_fit_for_something_else_is_refused(inputs, change, message):
    fit = nilometer.fit("quantile_mapping", init=2009, **inputs)
    with pytest.raises(NilometerError, match=message):
        nilometer.forecast("quantile_mapping", fit=fit, **inputs | change)


def test_a_damaged_fit_is_refused(tmp_path):
    (tmp_path / "fit").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(NilometerError, match="Fit again"):
        nilometer.Fit.load(tmp_path / "fit")
