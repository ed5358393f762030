import numpy as np
import pytest
import xarray as xr
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import nilometer
from nilometer import NilometerError, NilometerWarning
from nilometer_plugins.api import Flag
from nilometer_plugins.processors.stocsips import memory
from nilometer_plugins.stats import fgn

both_recipes = pytest.mark.parametrize("recipe", ["default", "paper"])


def series(values, start="1960-01", stride=1, units="degC"):
    time = (np.datetime64(start) + stride * np.arange(len(values))).astype("M8[s]")
    coords = {"time": time} | ({"station": np.arange(values.shape[1]).astype(str)} if values.ndim > 1 else {})
    return xr.DataArray(values, coords, list(coords), attrs={"units": units})


def noise(length, sites, hurst=0.8, seed=0):
    return fgn.simulate(hurst, length, sites, np.random.default_rng(seed))


def forecast(observations, recipe="default", **given):
    options = {"recipe": recipe} | given.pop("options", {})
    return nilometer.forecast("stocsips", observations=observations, options=options, **given).isel(init=0)


def scores(result, truth):
    """Errors in units of the forecast's spread."""
    return (result["forecast_mean"].values - truth) / result["forecast_std"].values


def co2(years, start="1960-01"):
    return series(300 * 2 ** (np.arange(years) / 100), start, 12, "ppm")


def test_conditioning_on_a_past_with_gaps_equals_dense_algebra():
    rng, ahead = np.random.default_rng(0), np.array([1, 2, 7])
    filters = memory.whitening(np.array([0.6, 0.8, 0.95]), np.array([[1, 0.2], [1, 0.0], [1, -0.5]]))
    past, variance = rng.standard_normal((3, 61)), rng.uniform(0.5, 2, (3, 68))
    past[1, [3, 40, 60]], past[2, 50:] = np.nan, np.nan
    mean, covariance, weights = memory.forecast(filters, past, variance, ahead)
    for site in range(3):
        colour = np.linalg.inv(np.tril(toeplitz(np.pad(filters[site], (0, 6)))))
        joint, seen, wanted = (
            colour * variance[site] @ colour.T,
            np.flatnonzero(np.isfinite(past[site])),
            60 + ahead,
        )
        gain = np.linalg.solve(joint[np.ix_(seen, seen)], joint[np.ix_(seen, wanted)]).T
        assert np.abs(weights[site][:, np.isnan(past[site])]).sum() < 1e-9
        assert mean[site] == pytest.approx(gain @ past[site, seen])
        assert covariance[site] == pytest.approx(
            joint[np.ix_(wanted, wanted)] - gain @ joint[np.ix_(seen, wanted)]
        )


def test_the_parameters_of_a_simulation_are_recovered():
    values = noise(600, 40) + 2.5 * np.arange(600)[:, None] / 1200
    values[:, 20:] = lfilter([1], [1, -0.6], noise(600, 20, 0.65, seed=1), axis=0)
    result = forecast(series(values), forcing=co2(50))
    assert result["param_hurst"][:20].median() == pytest.approx(0.8, abs=0.02)
    assert result["param_sensitivity"][:20].mean() == pytest.approx(2.5, abs=0.7)
    assert result["param_lag_one"][:20].median() == 0
    assert result["param_lag_one"][20:].median() == pytest.approx(0.6, abs=0.1)


def test_the_spread_follows_the_season_and_is_right_for_annual_means():
    scale = np.exp(0.6 * np.cos(np.pi * np.arange(372) / 6))[:, None]
    values = scale * noise(372, 400)
    monthly = forecast(series(values[:360]))
    assert scores(monthly, values[360:]).std(axis=1) == pytest.approx(1, abs=0.13)
    annual = forecast(series(values[:360]), span=12, horizon=1)
    assert scores(annual, values[360:].mean(axis=0)).std() == pytest.approx(1, abs=0.1)


def test_uncertain_parameters_keep_a_short_annual_record_honest():
    values = noise(40, 600, np.random.default_rng(1).uniform(0.5, 0.9, 600))
    covered = {
        recipe: np.mean(np.abs(scores(forecast(series(values[:30], stride=12), recipe), values[30:])) < 1.645)
        for recipe in ("default", "paper")
    }
    assert covered["default"] == pytest.approx(0.9, abs=0.03)
    assert covered["paper"] < 0.84


@pytest.fixture(scope="module")
def led():
    """An index with an annual cycle, and 60 sites that follow it three months later."""
    index = lfilter([0.4], [1, -0.9], np.random.default_rng(2).standard_normal(495))
    return series(27 + np.cos(np.pi * np.arange(492) / 6) + index[3:]), 2 * index[:-3, None] + 0.4 * noise(
        492, 60
    )


def test_an_index_that_leads_narrows_the_forecast_and_a_stale_one_widens_it(led):
    index, values = led
    alone, helped, stale = (
        forecast(series(values[:480]), predictor=each) for each in (None, index, index[:474])
    )
    assert (helped["forecast_std"][1] < 0.7 * alone["forecast_std"][1]).all()
    assert np.abs(scores(helped, values[480:])[:3]).mean() < 1.5
    assert (stale["forecast_std"][1] > helped["forecast_std"][1]).all()
    assert (stale["flag"] & Flag.OBSERVATIONS_LATE).all()
    assert not helped["flag"].any()


def test_a_response_may_go_with_the_season(led):
    index = led[0] - led[0].groupby("time.month").mean().sel(month=led[0]["time.month"]).values
    values = 0.3 * noise(492, 20) + 2 * (np.cos(np.pi * np.arange(492) / 6) * index.values)[:, None]
    alone, helped = (forecast(series(values[:480]), predictor=each) for each in (None, index))
    assert helped["forecast_std"][0].mean() < 0.9 * alone["forecast_std"][0].mean()


@both_recipes
def test_a_line_without_noise_is_carried_on(recipe):
    values = 0.01 * np.arange(50)
    result = forecast(series(values[:40], stride=12), recipe)
    assert result["forecast_mean"].values == pytest.approx(values[40:])
    assert (result["flag"] == Flag.CONSTANT).all()


@both_recipes
def test_a_station_that_closed_long_ago_has_no_forecast(recipe):
    values = noise(360, 2)
    values[200:, 1] = np.nan
    result = forecast(series(values), recipe)
    assert (result["forecast_mean"].isnull() == [False, True]).all()
    assert (result["flag"] == [0, Flag.TOO_LITTLE_DATA]).all()


def test_after_years_of_silence_the_spread_allows_for_the_trend():
    values = noise(180, 300, 0.7)
    result = forecast(series(values[:72]), init="1974-01")
    assert scores(result, values[168:]).std() == pytest.approx(1, abs=0.15)


def test_an_index_is_not_forecast_for_centuries(led):
    with pytest.raises(NilometerError, match="Leave it out, or shorten the horizon"):
        forecast(series(noise(40, 1), stride=12), predictor=led[0], horizon=200)


def test_the_spread_follows_a_record_that_has_grown_noisier():
    values = noise(600, 20, 0.6) * np.where(np.arange(600) < 480, 1, 2)[:, None]
    spread = forecast(series(values))["forecast_std"].mean()
    assert 1.7 < spread < 2.1  # over the whole record it is 1.26


def test_a_useless_index_costs_little(led):
    observations = series(noise(480, 60))
    alone, offered = forecast(observations), forecast(observations, predictor=led[0])
    assert np.abs(scores(offered, alone["forecast_mean"].values)).mean() < 0.06


def test_an_index_may_have_another_step_than_the_observations(led):
    index, values = led
    alone, helped = (forecast(series(values[:480]), step="year", predictor=each) for each in (None, index))
    assert helped["forecast_std"][0].mean() < 0.9 * alone["forecast_std"][0].mean()
    monthly = forecast(series(values[:480, 0]), predictor=index)
    daily = forecast(series(values[:480, 0]), predictor=index.resample(time="D").ffill())
    xr.testing.assert_allclose(daily["forecast_mean"], monthly["forecast_mean"])
    annual = forecast(series(values[:480, 0]), predictor=index.resample(time="YS").mean())
    assert np.isfinite(annual["forecast_std"]).all()


@pytest.mark.parametrize("spoil", [lambda index: index[420:], lambda index: 0 * index + 1])
def test_a_short_or_constant_index_is_done_without_and_flagged(led, spoil):
    observations = series(led[1][:480, 0])
    with pytest.warns(NilometerWarning, match="does without it"):
        result = forecast(observations, predictor=spoil(led[0]))
    xr.testing.assert_allclose(result["forecast_mean"], forecast(observations)["forecast_mean"])
    assert (result["flag"] == Flag.FALLBACK_USED).all()


@both_recipes
def test_a_late_month_shifts_the_forecast_by_one_lead_and_is_flagged(recipe):
    observations = series(noise(300, 1)[:, 0])
    observations[[100, 290, 291]] = np.nan
    timely, late = forecast(observations, recipe), forecast(observations, recipe, init="1985-02")
    for name in ("forecast_mean", "forecast_std"):
        assert late[name].values[:-1] == pytest.approx(timely[name].values[1:], abs=0.05)
    assert (late["flag"] == Flag.OBSERVATIONS_LATE).all()


@both_recipes
def test_odd_sites_are_flagged_and_leave_the_others_alone(recipe):
    values = noise(240, 6)
    values[:, 1], values[:, 2], values[:200, 3], values[::12, 4] = 0.1, np.nan, np.nan, np.nan
    values[::2, 5] = np.nan
    result = forecast(series(values), recipe)
    assert result["forecast_mean"][:, 0].values == pytest.approx(
        forecast(series(values[:, 0]), recipe)["forecast_mean"].values
    )
    assert result["forecast_quantile"][..., 1].values == pytest.approx(0.1)
    assert (result["flag"][:, 1] & Flag.CONSTANT).all()
    lacking = np.zeros((12, 6), bool)
    lacking[:, 2:4] = lacking[0, 4] = lacking[::2, 5] = True
    for found in (
        result["flag"] & Flag.TOO_LITTLE_DATA > 0,
        result["forecast_mean"].isnull(),
        result["forecast_std"].isnull(),
    ):
        assert (found.values == lacking).all()
    assert np.isnan(result["param_sigma"][2:4]).all()
    assert result["forecast_std"][1::2, 5].values == pytest.approx(1, abs=0.35)


@both_recipes
def test_seasonal_values_that_come_once_a_year_are_an_annual_series(recipe):
    values = noise(40, 1)[:, 0]
    result = forecast(
        series(values, "1960-06", 12).assign_attrs(step="month", span=3), recipe, init="2000-03", leads=[3]
    )
    annual = forecast(series(values, stride=12), recipe, horizon=1)
    assert result["forecast_mean"].item() == pytest.approx(annual["forecast_mean"].item())


def test_rain_with_a_dry_season_has_the_right_chance_of_none():
    wetness = np.array([2, 3, 2, 1, 0, -1, -9, -9, -1, 0, 1, 2.0])
    rain = 30 * np.maximum(np.tile(wetness, 41)[:, None] + noise(492, 150, 0.6), 0) ** 2
    result = forecast(series(rain[:480], units="mm"), thresholds=[0], members=20)
    assert result["ensemble"].min() == result["forecast_quantile"].min() == 0
    wet = result["prob_exceedance"].mean(["threshold", "station"]).values
    assert wet == pytest.approx((rain > 0).reshape(41, 12, -1).mean(axis=(0, 2)), abs=0.04)
    assert result["forecast_mean"].mean("station").values == pytest.approx(
        rain.reshape(41, 12, -1).mean(axis=(0, 2)), rel=0.1, abs=1
    )


@both_recipes
def test_only_amounts_that_were_never_negative_stop_at_zero(recipe):
    values = np.abs(noise(120, 2)) - [0, 0.5]
    least = forecast(series(values, units="mm"), recipe)["forecast_quantile"].min(["lead", "probability"])
    assert least[0] >= 0 > least[1]
    assert forecast(series(values[:, 0]), recipe)["forecast_quantile"].min() < 0
    assert (
        forecast(series(values[:, 0]), recipe, options={"non_negative": True})["forecast_quantile"].min() >= 0
    )


@both_recipes
def test_a_forcing_is_the_same_annual_or_monthly_with_a_seasonal_cycle(recipe):
    years = (np.arange(480) + 0.5) / 12
    observations = series(3 * (years - 0.5) / 100 + 0.01 * noise(480, 1)[:, 0])
    monthly = series(300 * 2 ** ((years - 0.5) / 100) + 8 * np.sin(2 * np.pi * years), units="ppm")
    for forcing in (co2(40), monthly):
        result = forecast(observations, recipe, forcing=forcing, horizon=36)
        assert result["param_sensitivity"] == pytest.approx(3, abs=0.05)
        assert result["forecast_mean"].values == pytest.approx(
            0.03 * (39.5 + (np.arange(36) + 0.5) / 12), abs=0.03
        )


@both_recipes
def test_a_forcing_that_starts_late_or_ends_early_is_never_passed_over(recipe):
    observations = series(noise(480, 1)[:, 0])
    with pytest.warns(NilometerWarning, match="outside its years are left out"):
        result = forecast(observations, recipe, forcing=co2(20, "1980-01"))
    cut = forecast(observations.sel(time=slice("1979-07", None)), recipe, forcing=co2(20, "1980-01"))
    assert result["forecast_mean"].values == pytest.approx(cut["forecast_mean"].values, abs=1e-6)
    with pytest.warns(NilometerWarning, match="ends on 1995-01-01, more than 3 years"):
        assert (forecast(observations, recipe, forcing=co2(35))["flag"] == Flag.OBSERVATIONS_LATE).all()


@both_recipes
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"observations": series(noise(30, 2))}, "too short.* at least 60 observations.* has 30"),
        ({"observations": series(noise(3, 2)).resample(time="D").ffill()}, "Set `step` to 'month'"),
        ({"init": "1991"}, "observations end more than 10 years"),
        ({"forcing": co2(5)}, "more than 10 years before the init"),
        ({"forcing": co2(30) - 320}, "in ppm"),
        ({"forcing": co2(5, "1979-01")}, "less than two years"),
    ],
)
def test_bad_input_is_refused_with_the_mend(recipe, given, message):
    with pytest.raises(NilometerError, match=message):
        forecast(recipe=recipe, **{"observations": series(noise(240, 2))} | given)


def test_a_random_walk_is_forecast_far_ahead_without_blowing_up():
    values = noise(600, 8, 0.7).cumsum(axis=0)
    result = forecast(series(values), predictor=series(1.01 ** np.arange(600)), leads=[0, 999])
    assert np.abs(result["forecast_mean"][0] - values[-1]).max() < 5
    assert np.abs(result["forecast_mean"][1]).max() < 20 * np.abs(values).max()


@pytest.mark.parametrize("name", ["ppt", "tmean"])
@pytest.mark.system
def test_the_bali_grids_are_forecast_on_land_and_flagged_at_sea(data, name):
    grid = nilometer.read(data / f"nmme/long_records/terraclimate_bali_{name}_1958_2024.nc")
    result = forecast(grid, predictor=nilometer.read(data / "climate/enso/nina34.data"), span=3, horizon=2)
    land = grid.notnull().all("time")
    assert (result["forecast_mean"].notnull() == land).all()
    assert ((result["flag"] & Flag.TOO_LITTLE_DATA > 0) == ~land).all()
    assert result["forecast_quantile"].min() >= 0
    assert np.abs(result["forecast_mean"] / result["climatology_mean"] - 1).max() < 0.3


@pytest.mark.system
def test_with_nino_34_the_default_beats_the_paper_on_gistemp(data):
    asked = {
        "observations": nilometer.read(data / "climate/gistemp/v4_2026-05/GLB.Ts+dSST.csv"),
        "forcing": nilometer.read(data / "climate/co2/ghg_concentrations.csv", "CO2"),
        "predictor": nilometer.read(data / "climate/enso/nino3.4_anom.1870-2020.txt"),
    }
    errors = {}
    for recipe in ("paper", "default"):
        past = nilometer.hindcast(
            "stocsips", start="1951", end="2019", leads=[0, 2, 5, 11], options={"recipe": recipe}, **asked
        )
        error = past["forecast_mean"] - past["observed"]
        errors[recipe] = np.sqrt((error**2).mean("init"))
    assert (errors["default"] / errors["paper"]).mean() <= 0.95
    assert 0.86 <= (np.abs(error) < 1.645 * past["forecast_std"]).mean() <= 0.94


def test_rain_without_units_stops_at_zero_and_a_rising_record_is_not_taken_for_rain():
    values = np.column_stack(
        [40 * noise(240, 1, 0.5)[:, 0] ** 2, np.arange(240) / 8 + 5 + noise(240, 1)[:, 0]]
    )
    result = forecast(series(values, units=""))
    assert result["forecast_quantile"].min() >= 0
    assert result["param_power"].values[0] < result["param_power"].values[1] == 1


def test_a_forcing_in_watts_is_warned_of():
    with pytest.warns(NilometerWarning, match="no concentration of CO2"):
        forecast(series(noise(240, 1)), forcing=5.35 * np.log(co2(20) / 277))
