"""Terciles, exceedances and ensembles."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import nilometer
from nilometer import NilometerError
from nilometer_plugins.api import Flag
from tests.arrays import RandomWalk, days, months, noise, spy

TIME = months("1960-01", 600)


def test_terciles_are_those_of_the_targets_month_in_the_baseline_years():
    series = noise(time=TIME)
    result = nilometer.forecast(spy(), observations=series, baseline=(1971, 2000), thresholds=[1.0]).isel(
        init=0, lead=2
    )
    marches = series.sel(time=slice("1971", "2000"))[2::12]
    lower, upper = np.quantile(marches, [1 / 3, 2 / 3])
    assert [result.tercile_lower, result.tercile_upper] == pytest.approx([lower, upper])
    assert [result.prob_below, result.prob_above] == pytest.approx(
        [stats.norm.cdf(lower), stats.norm.sf(upper)]
    )
    assert result.prob_below + result.prob_normal + result.prob_above == pytest.approx(1)
    assert result.climatology_mean == pytest.approx(marches.mean().item())
    assert result.prob_exceedance.item() == pytest.approx(stats.norm.sf(1))


def test_a_baseline_that_lies_in_the_future_slides_back():
    result = nilometer.forecast(spy(), observations=noise(time=TIME), init=2000, baseline=(1991, 2020))
    assert (result.baseline_first_year.item(), result.baseline_last_year.item()) == (1970, 1999)


def test_a_day_is_compared_with_the_days_around_it():
    time = days("1990-01-01", 7305)
    series = xr.DataArray(np.zeros(7305), {"time": time})
    series += series.time.dt.dayofyear
    result = nilometer.forecast(spy(), observations=series, init="2009-04-10", horizon=1)
    assert result.climatology_mean.item() == pytest.approx(100, abs=1)
    assert (result.tercile_upper - result.tercile_lower).item() == pytest.approx(31 / 3, abs=1)


def test_dry_constant_and_empty_sites_are_flagged():
    rain = abs(noise(time=TIME, station=["wet", "dry", "constant", "empty"]))
    rain[:400, 1], rain[:, 2], rain[:, 3] = 0, 7, np.nan
    result = nilometer.forecast("climatology", observations=rain, horizon=1).isel(init=0, lead=0)
    assert result.flag.values.tolist() == [0, Flag.TOO_DRY, Flag.CONSTANT, Flag.TOO_LITTLE_DATA]
    np.testing.assert_allclose(result.prob_below, [17 / 50, 0, 0, np.nan])


def test_a_named_threshold_may_differ_between_stations():
    series = noise(time=TIME, station=["a", "b"])
    result = nilometer.forecast(spy(), observations=series, thresholds={"flood": {"b": 2.0}})
    np.testing.assert_allclose(
        result.prob_exceedance.sel(threshold="flood")[0, 0], [np.nan, stats.norm.sf(2)]
    )
    with pytest.raises(NilometerError, match="names the station 'c'"):
        nilometer.forecast(spy(), observations=series, thresholds={"flood": {"c": 2.0}})


def twins():
    """Stations a and b move together; c is on its own; each persists from month to month."""
    series = noise(time=TIME, station=["a", "b", "c"]).rolling(time=6, min_periods=1).sum()
    series[:, 1] = series[:, 0] + 0.1 * series[:, 1]
    return series


@pytest.mark.parametrize("processor", [RandomWalk, spy()], ids=["own paths", "Schaake shuffle"])
def test_members_hang_together_over_leads_and_sites(processor):
    result = nilometer.forecast(processor, observations=twins(), horizon=4, members=2000).isel(init=0)
    members = result.ensemble.values
    between_sites = np.corrcoef(members[3].T)
    assert between_sites[0, 1] > 0.95
    assert abs(between_sites[0, 2]) < 0.35
    assert np.corrcoef(members[2, :, 0], members[3, :, 0])[0, 1] > 0.7
    np.testing.assert_allclose(members.std(axis=1), result.forecast_std, rtol=0.06)


def test_members_keep_the_order_of_the_models_members():
    model = noise(init=TIME, lead=range(3), member=range(11), station=["a", "b", "c"])
    result = nilometer.forecast(spy(), observations=twins(), model=model, members=11)
    np.testing.assert_array_equal(result.ensemble.values[0].argsort(axis=1), model.values[-1].argsort(axis=1))


def test_the_seed_fixes_the_members():
    first, again, other = (
        nilometer.forecast(RandomWalk, observations=twins(), members=5, seed=seed).ensemble
        for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)
