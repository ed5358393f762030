import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer_plugins.api import Flag
from tests.arrays import months, noise

TIME = months("1900-01", 1200)


def test_climatology_is_the_reference_of_the_scores():
    result = nilometer.hindcast(
        "climatology", scheme="leave-one-year-out", observations=noise(time=TIME), start=1998
    )
    np.testing.assert_array_equal(result.forecast_quantile, result.climatology_quantile)


def test_persistence_carries_the_anomaly_and_spreads_as_a_random_walk():
    cycle = np.tile(10 * np.cos(np.arange(12) * np.pi / 6), 100)
    walk = noise(time=TIME).cumsum()
    result = nilometer.forecast("persistence", observations=walk + cycle, horizon=4).isel(init=0)
    np.testing.assert_allclose(result.forecast_mean, walk.values[-1] + cycle[:4], atol=1.0)
    np.testing.assert_allclose(result.forecast_std, np.sqrt([1, 2, 3, 4]), rtol=0.07)


def test_persistence_from_a_late_observation_is_wider_and_flagged():
    series = noise(time=TIME).cumsum().expand_dims(station=["prompt", "late"], axis=1).copy()
    series[-3:, 1] = np.nan
    result = nilometer.forecast("persistence", observations=series, horizon=1).squeeze()
    assert result.flag.values.tolist() == [0, Flag.OBSERVATIONS_LATE]
    np.testing.assert_allclose(result.forecast_std, [1, 2], rtol=0.07)


def test_raw_pools_the_members_that_exist():
    def run(*members):
        return xr.DataArray([[members]], {"init": TIME[-1:], "lead": [0], "member": range(len(members))})

    models = {"a": run(1.0, 2.0, np.nan), "b": run(6.0)}
    result = nilometer.forecast(
        "raw", observations=noise(time=TIME), model=models, thresholds=[1.5], members=3
    )
    assert (result.forecast_mean.item(), result.prob_exceedance.item()) == (3, pytest.approx(2 / 3))
    assert result.ensemble.values.ravel().tolist() == [1, 2, 6]


def test_quantile_mapping_undoes_a_rising_distortion_and_stays_in_range():
    truth = noise(time=TIME)
    model = np.exp(2 * truth).rename(time="init").expand_dims(lead=[0], axis=1).copy()
    result = nilometer.hindcast(
        "quantile_mapping", scheme="split", start=1990, observations=truth, model=model
    )
    assert np.median(abs(result.forecast_mean - result.observed)) < 0.02
    model[-1] = 1e30
    assert (
        nilometer.forecast("quantile_mapping", observations=truth, model=model).forecast_mean
        == truth[11:-1:12].max()
    )


def test_quantile_mapping_without_past_runs_is_a_flagged_climatology():
    result = nilometer.forecast(
        "quantile_mapping", observations=noise(time=TIME), model=noise(init=TIME[-1:], lead=[0])
    )
    assert result.flag.item() == Flag.FALLBACK_USED
    np.testing.assert_array_equal(result.forecast_quantile, result.climatology_quantile)
