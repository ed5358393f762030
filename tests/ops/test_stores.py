import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer.stores import open_forecasts
from nilometer_storage import Store
from tests.storage.issues import assert_same, issues, months, plain
from tests.storage.servers import web_server


def test_a_store_opens_from_a_path_and_over_http_with_names_as_text(tmp_path):
    Store(tmp_path).forecasts("river").publish(issues(months(0, 1)))
    with web_server(tmp_path) as site:
        for root in (tmp_path, tmp_path.as_uri(), site):
            opened = open_forecasts(f"{root}/forecasts/river.zarr/")
            assert_same(opened.sel(station="Ås 河"), issues(months(0, 1)).sel(station="Ås 河"))
        with pytest.raises(nilometer.NilometerError, match="Nothing is published"):
            open_forecasts(f"{site}/forecasts/lake.zarr")


def test_a_whole_store_is_answered_with_its_products(tmp_path):
    Store(tmp_path).forecasts("river").publish(issues(months(0)))
    with pytest.raises(nilometer.NilometerError, match=r"forecasts/river\.zarr"):
        open_forecasts(tmp_path)


def test_a_zarr_store_written_by_xarray_opens_too(tmp_path):
    issues(months(0)).to_zarr(tmp_path / "out.zarr", zarr_format=2)
    assert_same(open_forecasts(tmp_path / "out.zarr"), issues(months(0)))


def test_real_forecasts_are_stored_to_the_last_bit(tmp_path):
    time = np.arange("1980-01", "2020-01", dtype="M8[M]").astype("M8[s]")
    values = np.random.default_rng(0).normal(size=(len(time), 2))
    observations = xr.DataArray(values, {"time": time, "station": ["Köln", "Bonn"]}, attrs={"units": "m"})
    settings = {"observations": observations, "horizon": 3, "members": 4, "thresholds": {"high": 1.0}}
    made = [nilometer.forecast("climatology", init=init, **settings) for init in ("2019-01", "2020-01")]
    river = Store(tmp_path).forecasts("river")
    for forecast in made:
        river.publish(forecast)
    for opened in (plain(river.url), open_forecasts(river.url)):
        for position, forecast in enumerate(made):
            assert_same(opened.isel(init=[position]), forecast)
