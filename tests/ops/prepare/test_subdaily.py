import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nilometer
from nilometer.prepare import conform
from nilometer.prepare.subdaily import to_days
from nilometer_plugins.api import NilometerError

HOURS = pd.date_range("2024-03-01", "2024-11-10", freq="h", inclusive="left")
FLOW = xr.DataArray(np.random.default_rng(0).gamma(2, 5, len(HOURS)), {"time": HOURS}, attrs={"units": "cfs"})


def days(array, zone="UTC"):
    return to_days(conform(array), zone, "The gauge")


@pytest.mark.parametrize("zone", ["UTC", "America/Chicago", "Australia/Sydney", "-06:00"])
def test_days_are_those_of_the_zone_through_its_clock_changes(zone):
    local = FLOW.to_series().tz_localize("UTC").tz_convert(zone).resample("D")
    expected = local.mean()[local.count() >= 22].tz_localize(None)
    daily = days(FLOW, zone)
    np.testing.assert_array_equal(daily["time"], expected.index)
    np.testing.assert_allclose(daily, expected)


def test_each_station_may_have_its_own_zone_and_step():
    both = xr.concat([FLOW, FLOW.where(FLOW["time"].dt.hour % 6 == 0)], pd.Index(["a", "b"], name="station"))
    day = days(both, {"a": "+02:00", "b": "UTC"}).sel(time="2024-05-05")
    assert day[0] == pytest.approx(FLOW.sel(time=slice("2024-05-04T22", "2024-05-05T21")).mean().item())
    assert day[1] == pytest.approx(FLOW.sel(time="2024-05-05")[::6].mean().item())


def test_dense_readings_in_a_flood_do_not_outweigh_the_rest():
    times = pd.date_range("2024-01-01", periods=24, freq="h").union(
        pd.date_range("2024-01-01T12", periods=12, freq="5min")
    )
    assert days(xr.DataArray(np.where(times.hour == 12, 25.0, 1.0), {"time": times})).item() == pytest.approx(
        2
    )


def test_a_short_gap_is_bridged_and_a_long_one_loses_the_day():
    gappy = FLOW.copy()
    gappy[30:33], gappy[50:60] = np.nan, np.nan
    assert days(gappy)[:4].notnull().values.tolist() == [True, True, False, True]


def test_amounts_add_up_and_need_every_hour():
    rain = FLOW.copy().assign_attrs(units="mm")
    rain[30] = np.nan
    np.testing.assert_allclose(days(rain)[:2], [FLOW[:24].sum(), np.nan])


def test_less_than_a_day_is_refused():
    with pytest.raises(NilometerError, match="no whole day"):
        days(FLOW[:10])


def test_a_run_keeps_only_whole_days_and_the_last_of_a_day():
    inits = np.array(["2024-01-01T06", "2024-01-01T12"], "M8[s]")
    runs = xr.DataArray(
        np.arange(24.0).reshape(2, 12), {"init": inits, "lead": np.arange(1, 13) * np.timedelta64(6, "h")}
    )
    daily = days(runs, "-06:00")  # local days begin at 06 UTC
    assert (daily["init"].values, daily["lead"].values.tolist()) == (np.datetime64("2024-01-01"), [1, 2])
    np.testing.assert_allclose(daily, [[15.5, 19.5]])


def test_a_real_hourly_run_and_gauge_give_a_daily_forecast(data):
    gauge, run = (
        nilometer.read(data / f"river/formats/fews_netcdf_{kind}_rhine.nc")
        for kind in ("observed", "ensemble")
    )
    issue = nilometer.forecast("raw", observations=gauge, model=run, gauge_timezone="Europe/Amsterdam")
    hours = run.sel(station="H-RN-0001", lead=slice(np.timedelta64(15, "h"), np.timedelta64(38, "h")))
    assert issue["forecast_mean"].sel(station="H-RN-0001", lead=1).item() == pytest.approx(
        hours.mean().item()
    )
    assert issue.attrs["timezone"] == "Europe/Amsterdam"
