import numpy as np
import pytest
import xarray as xr
from scipy import stats

import nilometer
from benchmarks import hk as benchmark
from benchmarks.hk import labelled
from nilometer_plugins.api import Flag, NilometerError, NilometerWarning
from nilometer_plugins.processors.hk import Hk
from nilometer_plugins.stats import bayes, fgn
from nilometer_plugins.testing import conformance


class TestYearlyPaper(conformance(nilometer, Hk, step="year", options={"recipe": "paper"})):
    # On normal years the recipes agree, and these two long hindcasts are made with the default.
    test_its_intervals_hold_what_they_promise = test_it_finds_no_skill_in_pure_noise = None


def forecast(values, step="Y", probabilities=(0.05, 0.5, 0.95), **arguments):
    observed = values if isinstance(values, xr.DataArray) else labelled(values, step)
    return nilometer.forecast("hk", observations=observed, probabilities=probabilities, **arguments).isel(
        init=0
    )


def share_below(truth, result):
    """How often the truth, (lead, site), lies below each quantile."""
    return (truth[:, None] < result["forecast_quantile"].values).mean(axis=(0, 2))


@pytest.fixture(scope="module")
def nile():
    return benchmark.nile()


@pytest.mark.parametrize("recipe", ["paper", "default"])
def test_the_nile_has_the_posterior_of_dense_algebra(nile, recipe):
    result = forecast(nile, options={"recipe": recipe})
    assert result["forecast_quantile"][0].values == pytest.approx([575.5, 813.5, 1051.5], abs=0.1)
    assert result["forecast_quantile"][9].values == pytest.approx([596.5, 884.7, 1169.4], abs=0.1)
    assert result["param_hurst"] == pytest.approx(0.8358, abs=1e-4)
    assert result["param_hurst_quantile"].values[::2] == pytest.approx([0.7161, 0.8345, 0.9618], abs=2e-4)


def test_a_known_hurst_parameter_is_taken_as_given_or_by_maximum_likelihood(nile):
    likeliest, given = (forecast(nile, options={"hurst": hurst}) for hurst in ("ml", 0.805379))
    assert likeliest["param_hurst"] == pytest.approx(0.805379, abs=1e-5)
    assert likeliest["param_mu"] == pytest.approx(928.1998, abs=1e-3)
    xr.testing.assert_allclose(likeliest, given, rtol=1e-4)


def test_white_noise_gives_the_textbook_student_t(nile):
    result, mean, std = (
        forecast(nile, options={"process": "white"}),
        nile.values.mean(),
        nile.values.std(ddof=1),
    )
    expected = stats.t(99, mean, std * np.sqrt(1.01)).ppf([0.05, 0.5, 0.95])  # eq. 4.14
    assert result["forecast_quantile"][3].values == pytest.approx(expected)
    levels = result["posterior_probability"].values
    assert result["param_mu_quantile"].values == pytest.approx(
        stats.t(99, mean, std / 10).ppf(levels), abs=0.2
    )
    sigma = np.sqrt(stats.invgamma(99 / 2, scale=99 * std**2 / 2).ppf(levels))  # eq. 4.13
    assert result["param_sigma_quantile"].values == pytest.approx(sigma, rel=3e-3)


def test_the_climate_joins_observed_and_future_years(nile):
    years, climate = forecast(nile, horizon=40), forecast(nile, horizon=40, moving_average=30)
    joined = (nile.values[-29:].sum() + years["forecast_quantile"][0]) / 30  # eq. 4.34
    assert climate["forecast_quantile"][0].values == pytest.approx(joined.values)
    assert climate["forecast_mean"][39] == pytest.approx(years["forecast_mean"][10:].mean().item())


def test_the_limit_of_the_climate_is_that_of_a_whole_window_at_every_lead(nile):
    result = forecast(nile, horizon=3, moving_average=30, options={"hurst": 0.8})
    inverse, values = np.linalg.inv(fgn.correlation_matrix(0.8, np.arange(100))), nile.values
    mean = (inverse @ values).sum() / inverse.sum()
    variance = (values - mean) @ inverse @ (values - mean) / 99 * (30**-0.4 + 1 / inverse.sum())
    expected = stats.t(99, mean, np.sqrt(variance)).ppf([0.05, 0.5, 0.95])
    assert result["limit_quantile"].values == pytest.approx(np.tile(expected, (3, 1)))


@pytest.mark.system
def test_only_the_hk_process_covers_the_mean_of_the_next_thirty():
    hurst, covered = benchmark.climate_coverage(1000, seed=1)
    assert 0.87 <= covered["hk", "paper"].mean() <= 0.93
    assert 0.87 <= covered["hk", "default"].mean() <= 0.93
    assert covered["white", "paper"][hurst > 0.5].mean() < covered["ar1", "paper"][hurst > 0.5].mean() < 0.82


@pytest.mark.parametrize("kind", ["lognormal", "dry months", "skewed anomalies"])
def test_seasonal_skewed_series_get_honest_quantiles(kind):
    values = benchmark.seasonal_series(kind, years=30, sites=100, seed=2)
    result = forecast(values[:-12], "M")
    dry = kind == "dry months"
    assert share_below(values[-12:], result)[dry * 2 :] == pytest.approx(
        [0.05, 0.5, 0.95][dry * 2 :], abs=0.035
    )
    assert (result["param_power"] < 1).mean() > 0.95
    assert (result["forecast_quantile"] >= 0).all() == (kind != "skewed anomalies")


def test_zeros_get_their_own_probability():
    values = benchmark.seasonal_series("dry months", years=40, sites=40, seed=3)
    values[6::12] = 0
    result = forecast(values, "M", thresholds=[0.0], members=20)
    wet = (values > 0).reshape(40, 12, 40).mean(axis=(0, 2))
    assert result["prob_exceedance"].mean("station").values.ravel() == pytest.approx(wet, abs=0.06)
    assert (result["ensemble"] >= 0).all()
    assert (result["ensemble"][6] == 0).all()


def test_the_moments_and_seasons_of_a_transformed_forecast_are_those_of_its_members():
    values = benchmark.seasonal_series("lognormal", years=30, sites=1, seed=4)
    months, seasons = (
        forecast(values, "M", horizon=3, members=40_000),
        forecast(values, "M", horizon=1, span=3),
    )
    members = months["ensemble"].values
    assert months["forecast_mean"].values == pytest.approx(members.mean(axis=1), rel=0.01)
    assert months["forecast_std"].values == pytest.approx(members.std(axis=1), rel=0.04)
    expected = np.quantile(members.mean(axis=0), [0.05, 0.5, 0.95], axis=0)
    assert seasons["forecast_quantile"][0].values == pytest.approx(expected, rel=0.05)


def test_a_forecast_follows_a_change_of_units():
    values = benchmark.seasonal_series("skewed anomalies", years=20, sites=2, seed=5)
    first, second = forecast(values, "M"), forecast(1e-7 * values - 3e-6, "M")
    assert second["forecast_quantile"].values == pytest.approx(
        1e-7 * first["forecast_quantile"].values - 3e-6
    )


def test_days_follow_their_annual_cycle():
    days = np.arange(3000)
    values = (
        10 * np.sin(days * 2 * np.pi / 365.25) + fgn.simulate(0.7, 3000, 1, np.random.default_rng(0))[:, 0]
    )
    result = forecast(values[:-100], "D", leads=[0, 50, 99])
    assert result["forecast_mean"].values == pytest.approx(
        10 * np.sin(days[[-100, -50, -1]] * 2 * np.pi / 365.25), abs=1
    )


@pytest.mark.parametrize(
    "options", [{}, {"process": "ar1"}, {"lower": -9.0}, {"lower": -9.0, "recipe": "paper"}]
)
def test_bad_sites_are_flagged_and_change_nothing_for_the_others(options):
    values = fgn.simulate(0.8, 60, 5, np.random.default_rng(0))
    values[:, 0], values[:, 1], values[5:, 2], values[[7, 8, 59], 3] = np.nan, 0.1, np.nan, np.nan
    result = forecast(values, horizon=2, options=options)
    flags = [Flag.TOO_LITTLE_DATA, Flag.CONSTANT, Flag.TOO_LITTLE_DATA, Flag.OBSERVATIONS_LATE, 0]
    assert result["flag"][0].values.tolist() == flags
    assert result["forecast_quantile"][..., 1].values == pytest.approx(0.1)
    assert np.isnan(result["forecast_mean"][:, [0, 2]]).all()
    alone = forecast(values[:, 4], horizon=2, options=options)
    assert result["forecast_quantile"][..., 4].values == pytest.approx(alone["forecast_quantile"].values)


@pytest.mark.filterwarnings("error::nilometer.NilometerWarning")
@pytest.mark.parametrize("recipe", ["paper", "default"])
def test_bounds_that_are_far_away_change_nothing(nile, recipe):
    free, bounded = forecast(nile), forecast(nile, options={"recipe": recipe, "lower": 0, "upper": 9000})
    assert bounded["forecast_quantile"].values == pytest.approx(free["forecast_quantile"].values, abs=20)
    assert bounded.get("param_rhat", 1) == 1


def test_the_truncated_model_keeps_its_bounds_converges_and_warns_of_its_bias():
    values = stats.norm.cdf(fgn.simulate(0.7, 60, 1, np.random.default_rng(1)))
    with pytest.warns(NilometerWarning, match="biased away"):
        result = forecast(
            values**2, horizon=20, members=300, options={"recipe": "paper", "lower": 0, "upper": 1}
        )
    assert ((result["ensemble"] > 0) & (result["ensemble"] < 1)).all()
    assert 1 < result["param_rhat"] < 1.01
    assert (result["flag"] == 0).all()


@pytest.mark.filterwarnings("ignore:A bound lies")
def test_a_sampler_that_has_not_converged_is_flagged(monkeypatch):
    monkeypatch.setitem(bayes.truncated_normal.__kwdefaults__, "most_sweeps", 1)
    values = stats.norm.cdf(fgn.simulate(0.9, 60, 1, np.random.default_rng(1)))
    options = {"recipe": "paper", "lower": values.min(), "upper": values.max()}
    assert (forecast(values, horizon=30, options=options)["flag"] & Flag.NOT_CONVERGED).all()


@pytest.mark.parametrize("shape", [(1, 1), (5, 1), (1, 4)])
def test_close_bounds_do_not_bias_the_default(shape):
    truth = stats.beta(*shape)
    values = truth.rvs((200, 20), random_state=0)
    asked = {"horizon": 20, "options": {"lower": 0, "upper": 1}, "probabilities": [0.001, 0.1, 0.9, 0.999]}
    result = forecast(values, members=20, thresholds=[-1, 0, 0.02, 0.999, 1], **asked)
    assert result["forecast_mean"].mean() == pytest.approx(values.mean(), abs=0.08 * truth.std())
    quantiles = result["forecast_quantile"].mean(["lead", "station"]).values
    assert truth.cdf(quantiles) == pytest.approx(asked["probabilities"], abs=0.05)
    assert ((result["ensemble"] >= 0) & (result["ensemble"] < 1)).all()
    assert (result["prob_exceedance"].sel(threshold=1) < 1e-12).all()
    assert result["prob_exceedance"].sel(threshold=-1).values == pytest.approx(1)


def test_only_a_bound_that_was_reached_has_a_probability_of_its_own():
    level = np.minimum(np.random.default_rng(0).normal(size=(300, 2)), [1.0, 0.99])
    result = forecast(level, horizon=1, thresholds=[1 - 1e-9, 0.995], options={"upper": 1}, members=4000)
    reached, approached = result["prob_exceedance"][0, 1].values
    assert approached < 1e-6 < 0.05 < reached < 0.2
    drawn = (result["ensemble"] > 0.995).mean("member")
    assert result["prob_exceedance"][:, 0].values == pytest.approx(drawn.values, abs=0.02)
    assert forecast(level, span=2, horizon=1, options={"upper": 1})["forecast_quantile"].max() <= 1


def test_a_bound_at_zero_leaves_the_rain_of_aliartos_unbiased_or_warns(data):
    rain = nilometer.read(data / "climate/stations/aliartos_monthly_rain.hts")
    mean = forecast(rain, options={"lower": 0})["forecast_mean"].mean()
    assert mean == pytest.approx(rain.mean().item(), rel=0.1)
    with pytest.warns(NilometerWarning, match="biased away"):
        forecast(rain[-240:], horizon=1, options={"lower": 0, "recipe": "paper"})


def test_a_stored_fit_keeps_its_bounds(nile, tmp_path):
    asked = {"options": {"lower": 450}, "horizon": 2}
    nilometer.fit("hk", observations=nile, **asked).save(tmp_path / "fit")
    stored = forecast(nile, fit=nilometer.Fit.load(tmp_path / "fit"), **asked)
    xr.testing.assert_allclose(stored, forecast(nile, **asked))


def test_a_straight_line_still_gets_a_finite_forecast():
    for process in ("hk", "ar1"):
        result = forecast(np.arange(300.0), options={"process": process})
        assert result["forecast_mean"][0] == pytest.approx(299, abs=25)
        assert np.isfinite(result["limit_quantile"]).all()


@pytest.mark.parametrize(
    ("values", "step", "options", "message"),
    [
        (np.arange(9.0), "Y", {}, "at least 10 observations to learn from, and has 9"),
        (np.arange(24.0), "M", {}, "3 or more years"),
        (np.arange(30.0), "Y", {"upper": 20}, "observation 21 of 1921-01-01 lies outside"),
        (np.arange(30.0), "Y", {"lower": 1, "upper": 0}, "less than `upper`"),
        (np.arange(30.0), "Y", {"process": "ar1", "hurst": 0.7}, "no Hurst parameter"),
    ],
)
def test_what_cannot_be_fitted_is_refused(values, step, options, message):
    with pytest.raises(NilometerError, match=message):
        forecast(values, step, options=options)


def test_leaving_a_year_out_works_from_the_first_year_which_has_no_past(nile):
    past = nilometer.hindcast("hk", observations=nile, scheme="leave-one-year-out", end="1873", horizon=2)
    assert past["forecast_quantile"][0].values == pytest.approx(past["limit_quantile"][0].values)
    assert past["forecast_mean"][2, 0] > past["limit_mean"][2, 0] + 50  # 1871 and 1872 were wet
