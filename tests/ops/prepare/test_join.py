import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer.prepare.join import join
from nilometer_plugins.api import NilometerError, NilometerWarning
from tests.arrays import months, noise


def runs(first, count, value, units="mm/day", leads=2, **axes):
    array = noise(units=units, init=months(first, count), lead=np.arange(leads), **axes)
    return xr.full_like(array, value).assign_attrs(step="month")


def test_real_hindcasts_are_continued_by_real_time_runs(data):
    past, live = (
        nilometer.read(data / f"nmme/tanzania_ond/cola_{part}.nc") for part in ("hindcast", "forecast")
    )
    whole = join(past, live)
    xr.testing.assert_identical(whole[:37], past)
    xr.testing.assert_identical(whole[37:], live)


def test_a_regional_hindcast_takes_its_cells_from_a_global_file_in_other_units(data):
    live = nilometer.read(data / "nmme/native/CFSv2.prate.202407.ENSMEAN.fcst.nc")
    past = runs("2000-07", 1, 150.0, "mm", member=[1, 2], lat=[0.0, 1.0], lon=[179.0, 180.0, 181.0])
    whole = join(past, live)
    assert (whole.shape, whole.units, list(whole["lon"])) == ((2, 9, 2, 3), "mm", [179, 180, 181])
    rate = live[0].sel(lat=1, lon=-179).values
    days = [31, 31, 30, 31, 30, 31, 31, 28, 31]
    np.testing.assert_allclose(whole[1, :, 1, 2], rate * 86_400 * days, rtol=1e-6)
    np.testing.assert_array_equal(whole[0, :3, 0, 0], [150, 150, np.nan])


def test_the_first_record_wins_where_it_has_a_run_and_members_are_padded():
    past = runs("2000-01", 3, 1.0, member=[1, 2])
    past[1] = np.nan
    whole = join(past, runs("2000-01", 4, 2.0, leads=3, member=[0, 1, 2]))
    assert list(whole.mean(["lead", "member"])) == [1, 2, 1, 2]
    assert list(whole.count(["lead", "member"])) == [4, 9, 4, 9]


def test_a_scenario_continues_each_model_from_its_own_last_year():
    history = xr.full_like(noise(units="K", time=months("2013-01", 3, 12), model=["b", "a"]), 288.15)
    history[2, 0] = np.nan
    scenario = xr.full_like(noise(units="degC", time=months("2015-01", 2, 12), model=["a", "b", "c"]), 16.0)
    whole = join(history, scenario).sel(model=["a", "b", "c"]) - 273.15
    np.testing.assert_allclose(whole.T, [[15, 15, 15, 16], [15, 15, 16, 16], [np.nan, np.nan, 16, 16]])


def test_totals_mislabelled_as_rates_are_warned_of():
    with pytest.warns(NilometerWarning, match="totals"):
        join(runs("2000-01", 1, 3.0), runs("2001-01", 1, 90.0))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda array: array.assign_attrs(span=3), "span"),
        (lambda array: array.assign_attrs(long_name="rain anomaly"), "anomalies"),
        (lambda array: array.assign_attrs(units="K"), "temperature"),
        (lambda array: array.assign_coords(lat=[0.0, 2.0]), "grids differ"),
        (lambda array: array.assign_coords(lon=[0.5, 1.5]), "grids differ"),
        (lambda array: array.isel(lat=0, lon=0, drop=True), "dimensions"),
    ],
)
def test_records_of_two_kinds_are_refused(change, cause):
    past, live = (runs(year, 1, 3.0, lat=[0.0, 1.0], lon=[0.0, 1.0]) for year in ("2000-01", "2001-01"))
    with pytest.raises(NilometerError, match=cause):
        join(past.assign_attrs(long_name="rain"), change(live))
