"""What fits and forecasts are shown."""

import numpy as np
import pytest

import nilometer
from nilometer import NilometerError, NilometerWarning
from nilometer_plugins.api import Flag
from tests.arrays import months, noise, spy

TIME = months("1990-01", 240)


def inputs():
    return {
        "observations": noise(time=TIME),
        "model": noise(1, init=TIME, lead=[0, 1, 2]),
        "forcing": noise(2, time=months("1980-01", 60, 12)),
        "predictor": noise(3, time=months("1980-01", 600)),
    }


def test_a_forecast_sees_only_what_had_ended_by_its_init():
    processor = spy()
    nilometer.forecast(processor, init="2005-06-20", **inputs())
    for seen in (processor.fits[0], processor.calls[0]):
        last = [str(series.time[-1]) for series in (seen.observations, seen.forcing, seen.predictor)]
        assert last == ["2005-05-01", "2004-01-01", "2005-05-01"]
    assert [str(processor.fits[0].runs.init[-1]), str(processor.calls[0].runs.init[-1])] == [
        "2005-05-01",
        "2005-06-01",
    ]


@pytest.mark.parametrize(
    ("scheme", "refit", "last_learned"),
    [
        ("past-only", "year", ["2004-10-01", "2004-12-01"]),
        ("past-only", "init", ["2004-10-01", "2004-11-01", "2004-12-01", "2005-01-01"]),
        ("split", "year", ["2004-10-01"]),
        ("in-sample", "year", ["2009-12-01"]),
    ],
)
def test_each_scheme_fits_on_its_own_years(scheme, refit, last_learned):
    processor = spy()
    result = nilometer.hindcast(
        processor, scheme=scheme, refit=refit, start="2004-11", end="2005-02", **inputs()
    )
    assert [str(each.observations.time[-1]) for each in processor.fits] == last_learned
    assert [each.observations.end[-1] for each in processor.calls] == list(result.init.values)
    assert result.attrs["scheme"] == scheme


def test_leaving_a_year_out_hides_its_targets_in_the_next_year_too():
    processor = spy()
    nilometer.hindcast(processor, scheme="leave-one-year-out", start=2000, end=2000, **inputs())
    (training,) = processor.fits
    for series in (training.observations, training.predictor):
        np.testing.assert_array_equal(series.time[np.isnan(series.values[:, 0])], months("2000-01", 14))
    assert not np.isin(months("2000-01", 12), training.runs.init).any()


def test_observed_is_the_value_at_each_valid_time():
    given = inputs()
    result = nilometer.hindcast(spy(), start=2009, **given)
    assert result.observed.sel(init="2009-03-01", lead=2) == given["observations"].sel(time="2009-05-01")
    assert np.isnan(result.observed.sel(init="2009-12-01", lead=1))


def test_training_has_only_the_models_and_leads_of_todays_run():
    runs = noise(init=TIME, lead=[0, 1, 2], member=range(3))
    short = runs.copy()
    short[-1, 2] = np.nan
    processor = spy()
    models = {"late": runs[:-1], "short": short, "whole": runs[:, :, :2]}
    result = nilometer.forecast(processor, observations=noise(time=TIME), model=models)
    training = processor.fits[0].runs
    assert training.models == ("short", "whole")
    assert np.isfinite(training.ensemble_mean).all(axis=(0, 3)).tolist() == [
        [True, True],
        [True, True],
        [False, True],
    ]
    assert result.model_present.values.tolist() == [[0, 1, 1]]
    assert (result.flag & Flag.MODELS_MISSING).all()


def test_inits_too_early_to_fit_are_left_out_with_a_warning():
    with pytest.warns(NilometerWarning, match="12 init.* from 1990-01-01 .* at least 5"):
        result = nilometer.hindcast("climatology", start=1990, observations=noise(time=TIME))
    assert result.init.values[0] == np.datetime64("1991-01-01")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scheme": "past_only"}, "Did you mean 'past-only'"),
        ({"scheme": "split"}, "Give a `start`"),
        ({"start": "2030"}, "No init lies between 2030-01-01"),
        ({"start": "03/04/2020"}, "not a date"),
        ({"horizon": 0}, "'horizon' is 0"),
        ({"horizon": 4}, r"has 3 lead\(s\)"),
        ({"horizn": 4}, "Did you mean 'horizon'"),
        ({"options": {"recipe": "paper"}}, "unknown key 'recipe'"),
        ({"observations": [1.0, 2.0]}, "is a list, not an xarray.DataArray"),
        ({"observations": noise(time=TIME) * np.nan}, "no whole month of values"),
        ({"forcing": noise(time=TIME, station=["a", "b"])}, "must be a time series"),
        (
            {"members": 100_000, "observations": noise(time=TIME, station=range(99)), "model": None},
            "the limit is",
        ),
    ],
)
def test_bad_requests_name_the_cause(arguments, message):
    with pytest.raises(NilometerError, match=message):
        nilometer.hindcast(spy(), **inputs() | arguments)


def test_an_input_that_would_be_ignored_is_refused():
    with pytest.raises(NilometerError, match="takes no input 'forcing'"):
        nilometer.forecast("climatology", **inputs())
