"""Units, steps and seasons."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nilometer
from nilometer import NilometerError, NilometerWarning
from nilometer_plugins.api import Normal, Prediction
from tests.arrays import RandomWalk, days, months, noise, spy

TIME = months("1990-01", 240)


def filled(value, units, **coords):
    return xr.full_like(noise(units=units, **coords), value)


def test_a_rate_becomes_a_total_with_true_month_lengths_across_the_new_year():
    model = filled(2.0, "mm/day", init=months("1990-11", 18, 12), lead=[0, 1, 2, 3])
    rain = xr.DataArray(np.arange(240.0), {"time": TIME}, attrs={"units": "mm"})
    result = nilometer.hindcast("raw", observations=rain, model=model, span=3, start=2002, end=2003)
    assert result.forecast_mean.values.tolist() == [[2 * 92, 2 * 90], [2 * 92, 2 * 91]]  # 2004 is a leap year
    assert result.observed.values[0, 1] == rain.sel(time=slice("2002-12", "2003-02")).sum()


def test_a_processor_without_paths_is_given_seasons():
    processor = spy()
    model = xr.DataArray(
        np.tile([1.0, 2, 4, 8], (240, 1)), {"init": TIME, "lead": range(4)}, attrs={"units": "mm"}
    )
    nilometer.forecast(processor, observations=filled(5.0, "mm", time=TIME), model=model, span=3)
    known = processor.calls[0]
    assert known.runs.values[-1].ravel().tolist() == [7, 14]
    assert (known.observations.values == 15).all()
    assert known.observations.end[-1] == known.init


def test_values_given_once_a_year_are_the_season_that_the_model_forecasts():
    observed, model = noise(time=months("1990-10", 20, 12)), noise(init=months("1990-09", 20, 12), lead=[1])
    result = nilometer.hindcast("raw", scheme="leave-one-year-out", observations=observed, model=model)
    np.testing.assert_array_equal(result.observed[:, 0], observed)
    np.testing.assert_array_equal(result.valid_time[:, 0], observed.time)


@pytest.mark.parametrize(
    ("value", "units", "wanted_units", "wanted"),
    [
        (300.0, "K", "degC", 26.85),
        (1.5, "K", "degC", 1.5),  # an anomaly
        (212.0, "degF", "degC", 100),
        (1.0, "kcfs", "m3/s", 28.316846592),
        (1.0, "TAF/day", "cfs", 43_560_000 / 86_400),
        (1e-5, "kg m-2 s-1", "mm/day", 0.864),
        (31.0, "mm/month", "mm/day", 1),
    ],
)
def test_a_model_takes_the_units_of_the_observations(value, units, wanted_units, wanted):
    model = filled(value, units, init=TIME, lead=[0])
    result = nilometer.forecast("raw", observations=noise(units=wanted_units, time=TIME), model=model)
    assert result.forecast_mean.item() == pytest.approx(wanted)


def test_units_of_another_quantity_are_refused():
    with pytest.raises(NilometerError, match=r"is temperature in K, but the forecast is of precipitation"):
        nilometer.forecast(
            "raw", observations=noise(units="mm", time=TIME), model=noise(0, "K", init=TIME, lead=[0])
        )


def test_totals_labelled_as_a_rate_draw_a_warning():
    with pytest.warns(NilometerWarning, match='set units = "mm"'):
        nilometer.forecast("climatology", observations=filled(600.0, "mm/day", time=TIME))


def test_a_year_that_lacks_a_day_is_missing():
    rain = filled(1.0, "mm", time=days("2000-01-01", 366 + 365 + 365 + 40))
    rain[400] = np.nan
    processor = spy()
    result = nilometer.forecast(processor, observations=rain, step="year")
    np.testing.assert_array_equal(processor.calls[0].observations.values[:, 0], [366, np.nan, 365])
    assert result.init.values[0] == np.datetime64("2003-01-01")


def test_a_monthly_projection_follows_water_years():
    processor = spy()
    model = xr.DataArray(np.arange(600.0), {"time": months("1990-01", 600)})
    result = nilometer.forecast(processor, observations=noise(time=months("1990-10", 20, 12)), model=model)
    assert processor.calls[0].projection.at(np.datetime64("1990-10-01")).item() == np.arange(9, 21).mean()
    assert result.valid_time.values[0, -1] == np.datetime64("2038-10-01")


def test_a_seasons_spread_is_that_of_the_mean_of_a_path():
    result = nilometer.forecast(RandomWalk, observations=noise(time=TIME), horizon=2, span=3)
    # The mean of the first three positions of a random walk weighs its steps by 3/3, 2/3 and 1/3.
    np.testing.assert_allclose(result.forecast_std[0] ** 2, [14 / 9, 14 / 9 + 1])


def test_a_moving_average_joins_observed_and_future_values():
    series = xr.DataArray(np.arange(50.0), {"time": np.arange(1950, 2000)})
    result = nilometer.hindcast(
        RandomWalk, observations=series, horizon=2, moving_average=4, start=1990, end=1990
    )
    np.testing.assert_allclose(result.forecast_mean[0], [(37 + 38 + 39 + 39) / 4, (38 + 39 + 39 + 39) / 4])
    np.testing.assert_allclose(result.forecast_std[0], [1 / 4, np.sqrt(5) / 4])
    np.testing.assert_allclose(result.observed[0], [38.5, 39.5])


def test_years_far_from_ours_work():
    result = nilometer.forecast(RandomWalk, observations=noise(time=np.arange(622, 700)), horizon=3)
    assert result.valid_time.values[0, -1] == np.datetime64("0702-01-01")


def test_the_limit_of_a_moving_average_holds_nothing_observed():
    class Forgetful(RandomWalk):
        def predict(self, fitted, inputs):
            def limit(leads):
                return Normal.joint(np.zeros((len(leads), 1)), np.eye(len(leads))[None])

            return Prediction(super().predict(fitted, inputs), limit=limit)

    result = nilometer.forecast(Forgetful, observations=noise(time=TIME) + 50, horizon=2, moving_average=4)
    assert (result.limit_mean.values.tolist(), result.limit_std.values.tolist()) == ([[0, 0]], [[0.5, 0.5]])


def test_a_zoned_pandas_series_keeps_its_months():
    time = pd.date_range("1990-01", periods=120, freq="MS", tz="Asia/Tokyo", name="date")
    result = nilometer.forecast(
        "climatology", observations=pd.Series(1.0 * time.month.values, time), horizon=2
    )
    assert result.init.values[0] == np.datetime64("2000-01")
    assert result.forecast_mean.values.tolist() == [[1, 2]]


def test_quarterly_observations_are_warned_of():
    with pytest.warns(NilometerWarning, match="every 3 months"):
        nilometer.forecast("climatology", observations=noise(time=TIME[::3]))


@pytest.mark.parametrize(("init", "span"), [(None, 1), ("1995-01", 1), ("2010-06", 3)])
def test_without_a_horizon_a_forecast_ends_with_the_projection(init, span):
    model = noise(time=months("1990-01", 264))
    result = nilometer.forecast("raw", observations=noise(time=TIME), model=model, init=init, span=span)
    assert result.valid_time.values[0, -1] == model.time.values[-span]


def test_a_moving_average_of_leads_forecast_alone_is_refused():
    with pytest.raises(NilometerError, match="Use `span`"):
        nilometer.forecast("persistence", observations=noise(time=TIME), moving_average=3)


@pytest.mark.parametrize(("last_day", "attrs"), [("YE-JUN", {}), ("YE-AUG", {"span": 3})])
def test_a_yearly_month_or_season_may_be_dated_by_its_last_day(last_day, attrs):
    observations = noise(time=pd.date_range("1990", periods=20, freq=last_day))
    model = noise(init=months("1990-05", 20, 12), lead=[1]).assign_attrs(attrs)
    result = nilometer.hindcast("raw", observations=observations, model=model, scheme="in-sample")
    np.testing.assert_array_equal(result.observed[:, 0], observations)


def test_filled_values_are_learned_from_and_never_scored():
    observations = noise(time=TIME).assign_coords(filled=("time", np.arange(240) == 238))
    result = nilometer.hindcast(RandomWalk, observations=observations, start="2009-10", horizon=1)
    assert result.observed[:, 0].isnull().values.tolist() == [False, True, False]
    assert result.forecast_mean[-1, 0] == observations[238]


def test_an_undeclared_missing_value_code_is_never_a_number():
    model = xr.DataArray([[[1.0, -999.0, 3.0]]], {"init": TIME[-1:], "lead": [0], "member": range(3)})
    with pytest.warns(NilometerWarning, match="holds -999"):
        assert nilometer.forecast("raw", observations=noise(time=TIME), model=model).forecast_mean.item() == 2
