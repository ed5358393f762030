import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import nilometer
from nilometer import NilometerError
from nilometer.prepare.completeness import aggregate, screen
from nilometer.prepare.gaps import fill_gaps
from nilometer.prepare.join import join
from nilometer.prepare.preparation import Preparation
from nilometer.prepare.thiessen import thiessen_average


def record(values, unit, units):
    time = np.datetime64("2001-01-01").astype(f"M8[{unit}]") + np.arange(len(values)).astype(f"m8[{unit}]")
    return xr.DataArray(
        np.array(values, float), {"time": time.astype("M8[s]")}, name="x", attrs={"units": units}
    )


def temperatures(months=240):
    anomaly = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(0, 0.6, months))
    return record(15 + 10 * np.sin(np.arange(months) * np.pi / 6) + anomaly, "M", "degC")


def test_each_rule_of_the_appendix_applies_at_its_share_of_days():
    def june(days, **how):
        rain = record(np.ones(365 * 6), "D", "mm")
        rain.loc["2005-06"] = np.where(np.arange(30) < days, 3.0, np.nan)
        return aggregate(rain, "month", **how).sel(time="2005-06-01").item()

    # Interpolation gives 90 mm, and the filter the 30 mm of every other June.
    assert [june(days) for days in (30, 25, 24, 11, 10, 0)] == pytest.approx(
        [90, 90, 60, 60, 30, 30], abs=0.01
    )
    assert np.isnan(june(24, fill="none"))


def test_days_are_interpolated_and_a_running_period_is_left_out():
    days = record(np.arange(375), "D", "degC")
    days[[5, 6, 20]] = np.nan
    assert aggregate(days, "month")[0] == 15
    assert aggregate(days, "month").sizes["time"] == 12
    assert aggregate(record(np.ones(800), "D", "mm"), first_month=10).dropna("time").values.tolist() == [365]
    years = aggregate(record(np.full(24, 10), "M", "mm/month"))
    assert (years.values.tolist(), years.attrs["units"]) == ([120, 120], "mm")


def test_the_filter_beats_the_annual_cycle_and_the_smoother_beats_the_filter():
    whole, gaps = temperatures(), np.arange(60, 235, 7)
    holed = whole.copy()
    holed[gaps] = np.nan
    cycle = holed.groupby("time.month").mean().values[gaps % 12]
    estimates = cycle, fill_gaps(holed)[gaps], fill_gaps(holed, past_only=False)[gaps]
    errors = [float(((each - whole[gaps]) ** 2).mean()) for each in estimates]
    assert errors[0] > 1.5 * errors[1] > 1.5 * errors[2]
    np.testing.assert_array_equal(fill_gaps(holed).where(holed.notnull()), holed)


def test_no_value_depends_on_later_data():
    rng = np.random.default_rng(1)
    rain = record(rng.exponential(2, 3000), "D", "mm").where(rng.random(3000) > 0.12)
    rain.loc["2006-03":"2006-04"] = rain.loc["2006-05-30":"2006-05-31"] = np.nan
    changed = xr.where(rain["time"] < np.datetime64("2006-06"), rain, 50.0).assign_attrs(rain.attrs)
    first, second = (aggregate(each, "month").sel(time=slice("2006-05")) for each in (rain, changed))
    assert first[-3:].notnull().all()
    xr.testing.assert_equal(first, second)


def test_values_that_are_mostly_estimates_are_marked():
    series = temperatures(120)
    assert "filled" not in aggregate(series).coords
    series[50] = series[60:67] = np.nan
    for months in (fill_gaps(series), aggregate(series, "month")):
        assert np.flatnonzero(months["filled"]).tolist() == [50, *range(60, 67)]
    assert np.flatnonzero(aggregate(series)["filled"]).tolist() == [5]
    places = {"lat": ("station", [0.0, 0, 1, 1]), "lon": ("station", [0.0, 1, 0, 1])}
    stations = series.expand_dims(station=list("abcd")).assign_coords(places).copy()
    stations[1:, 50] = 20
    region = thiessen_average(aggregate(stations, "month"))
    assert np.flatnonzero(region["filled"]).tolist() == list(range(60, 67))


def test_long_gaps_and_early_ones_stay_missing():
    series = temperatures()
    series[14] = series[100:130] = np.nan
    assert np.flatnonzero(fill_gaps(series).isnull()).tolist() == [14, *range(112, 130)]


@pytest.mark.system
def test_real_stations_are_summed_and_screened(data):
    rain = nilometer.read(data / "climate/ghcn/USW00093134.dly", "PRCP")
    assert aggregate(rain).sel(time="1983-01-01") == pytest.approx(rain.sel(time="1983").sum(skipna=False))
    assert "two or more missing years" in screen(rain).item()
    assert screen(rain.sel(time=slice("1930", None))).item() == ""
    assert "3000 mm" in screen((10 * rain).assign_attrs(rain.attrs)).item()


def test_what_cannot_be_prepared_is_refused():
    with pytest.raises(NilometerError, match="single days or months"):
        aggregate(record(np.ones(9), "Y", "mm"))
    with pytest.raises(NilometerError, match="monthly records"):
        fill_gaps(record(np.ones(9), "D", "mm"))
    with pytest.raises(ValueError, match="set `step`"):
        Preparation(fill=True)


@pytest.mark.parametrize("calendar", ["360_day", "noleap"])
@pytest.mark.parametrize("frequency", ["D", "MS"])
def test_a_model_calendar_gives_whole_years_across_a_join(calendar, frequency):
    def run(first, after):
        time = xr.date_range(first, after, freq=frequency, calendar=calendar, inclusive="left")
        return xr.DataArray(time.year * 1.0, {"time": time}, attrs={"units": "degC"})

    years = join(aggregate(run("2011", "2015")), aggregate(run("2015", "2018")))
    assert years.values.tolist() == years["time"].dt.year.values.tolist() == list(range(2011, 2018))
