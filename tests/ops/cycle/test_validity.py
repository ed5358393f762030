import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer.cycle.validity import require_valid
from nilometer_plugins.api import NilometerError
from tests.ops.deployments import SOURCE, configure, cycle, product, write_series


@pytest.fixture(scope="module")
def rain():
    time = np.arange(np.datetime64("2000-01"), np.datetime64("2026-01")).astype("M8[s]")
    values = np.random.default_rng(0).gamma(20, 5, (len(time), 3))
    values[:, 2] = np.nan
    observed = xr.DataArray(values, {"time": time, "station": list("abc")}, attrs={"units": "mm"})
    return nilometer.forecast("climatology", observations=observed, horizon=2, thresholds=[90], members=3)


def test_a_site_without_data_is_no_fault(rain):
    assert rain["forecast_mean"].isnull().any()
    require_valid(rain, (0, np.inf))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("forecast_mean", np.inf, "forecast_mean is infinite"),
        ("ensemble", -np.inf, "ensemble is infinite"),
        ("forecast_mean", np.nan, "missing without a flag"),
        ("forecast_quantile", np.nan, "missing where there is a mean"),
        ("forecast_quantile", 1e4, "out of order"),
        ("forecast_std", -1, "negative"),
        ("prob_exceedance", 1.01, "outside 0 to 1"),
        ("prob_normal", 0.9, "do not sum to 1"),
        ("forecast_mean", -500, "negative precipitation"),
    ],
)
def test_one_wrong_value_is_found_and_placed(rain, name, value, message):
    issue = rain.copy(deep=True)
    issue[name][dict.fromkeys(issue[name].dims, 0) | {"lead": 1, "station": 1}] = value
    with pytest.raises(NilometerError, match=rf"{message}, first at lead 1, .*station b"):
        require_valid(issue)


def test_an_empty_forecast_is_refused(rain):
    with pytest.raises(NilometerError, match="every value is missing"):
        require_valid(rain.assign(forecast_mean=rain["forecast_mean"] * np.nan))


def test_an_issue_beyond_its_bounds_is_not_published(tmp_path):
    write_series(tmp_path / "gauge.csv", "2000-01", "2026-05")
    outcome = cycle(configure(tmp_path, SOURCE, product(more="bounds = [-inf, 0.5]")), "2026-06-20")
    assert "outside the `bounds` [-inf, 0.5]" in outcome.error
    assert not (tmp_path / "store/forecasts").exists()
