import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from nilometer import NilometerError, NilometerWarning
from nilometer.prepare import conform
from nilometer.prepare.periods import check_spacing
from nilometer_plugins.api import Step
from tests.arrays import months, noise


@pytest.mark.parametrize(
    ("time", "first", "step"),
    [
        (pd.date_range("2001-01-31", periods=5, freq="ME"), "2001-01-01", "month"),
        (pd.date_range("2001-01-01", periods=5, freq="MS") + pd.Timedelta(days=14), "2001-01-01", "month"),
        (pd.date_range("2001-12-31", periods=5, freq="YE"), "2001-01-01", "year"),
        (pd.date_range("2001-09-30", periods=5, freq="YE-SEP"), "2000-10-01", "year"),
        (pd.date_range("2001-10-01", periods=5, freq="YS-OCT"), "2001-10-01", "year"),
        (pd.to_datetime(["2001-07-02", "2002-07-02"]), "2001-01-01", "year"),
        (pd.date_range("2001-03-05 12:00", periods=5, freq="D"), "2001-03-05", "day"),
        (pd.date_range("2001-01-01", periods=5, freq="MS", tz="Europe/Athens"), "2001-01-01", "month"),
        (pd.date_range("2001-03-23 07:00", periods=5, freq="D", tz="Australia/Sydney"), "2001-03-23", "day"),
        (pd.date_range("2001-01", periods=5, freq="MS", tz="UTC").tz_convert("EST"), "2001-01-01", "month"),
        (pd.date_range("2001-01-01", periods=5, freq="h", tz="Asia/Tokyo"), "2000-12-31T15", "subdaily"),
        (pd.period_range("2001-01", periods=5, freq="M"), "2001-01-01", "month"),
        (pd.to_datetime(["2003-07-01", "2004-06-30", "2005-07-01"]), "2003-01-01", "year"),
        (pd.date_range("2001-07-01", periods=5, freq="YS-JUL"), "2001-07-01", "year"),
        (pd.date_range("2001-06-30", periods=5, freq="YE-JUN"), "2000-07-01", "year"),
        ([622, 623, 624], "0622-01-01", "year"),
        ([cftime.Datetime360Day(2299, month, 16) for month in (1, 2, 3)], "2299-01-01", "month"),
        ([cftime.Datetime360Day(2299, month, 30) for month in (1, 2, 3)], "2299-01-01", "month"),
    ],
)
def test_times_become_the_starts_of_their_periods(time, first, step):
    array = conform(noise(time=time))
    assert (array.time.values[0], array.attrs["step"]) == (np.datetime64(first), step)
    xr.testing.assert_identical(conform(array), array)


def test_years_from_a_groupby_and_dates_from_pandas_are_time():
    monthly = noise(time=months("2001-01", 48))
    assert conform(monthly.groupby("time.year").mean()).attrs["step"] == "year"
    for name in ("Date", None):
        xr.testing.assert_equal(conform(monthly.to_series().rename_axis(name).to_xarray()), monthly)


@pytest.mark.filterwarnings("error")
def test_quarters_do_not_pass_for_months_unnoticed():
    with pytest.warns(NilometerWarning, match="every 3 months.*span = 3"):
        check_spacing(months("2001-01", 12, 3), Step.MONTH, "It")
    for every in (1, 12):
        check_spacing(months("2001-01", 12, every), Step.MONTH, "It")


def test_a_step_left_over_from_before_resampling_is_not_believed():
    monthly = conform(noise(time=months("2001-01", 48)))
    assert conform(monthly.resample(time="YS").mean(keep_attrs=True)).attrs["step"] == "year"


def test_a_season_given_once_a_year_goes_by_the_month():
    assert (
        conform(noise(time=months("2001-10", 5, 12)).assign_attrs(step="month", span=3)).attrs["step"]
        == "month"
    )


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ([0, 90, 180, 270], [-180, -90, 0, 90]),
        ([0, 90, 180, 270, 360], [-180, -90, 0, 90]),
        ([0, 5, 350, 355], [-10, -5, 0, 5]),
        ([-175, -170, 170, 175], [170, 175, 185, 190]),
    ],
)
def test_grids_ascend_and_regions_stay_whole(given, wanted):
    array = noise(time=months("2001-01", 2), latitude=[10, 0], longitude=given)
    grid = conform(array)
    assert (grid.lat.values.tolist(), grid.lon.values.tolist()) == ([0, 10], wanted)
    assert grid.values[0, 1][grid.lon % 360 == given[1] % 360] == array.values[0, 0, 1]


def test_leads_at_the_middle_of_months_count_from_zero():
    assert conform(noise(init=months("2001-01", 2), lead=[0.5, 1.5])).lead.values.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (noise(time=months("2001-01", 3)[[0, 1, 1]]), "time 2001-02-01.* twice"),
        (noise(time=months("2001-01", 3), height=[1, 2]), r"dimensions \(time, height\)"),
        (noise(time=[0.5, 1.5]), "not dates"),
        (xr.DataArray([1.0, 2.0], dims="time"), "no values for its time axis"),
        (noise(time=months("2001-01", 0)), "is empty"),
    ],
)
def test_an_array_that_cannot_be_understood_is_refused(array, message):
    with pytest.raises(NilometerError, match=message):
        conform(array)
