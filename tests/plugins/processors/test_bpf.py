"""`bpf` through the service, on simulated data."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import linregress, truncnorm

import nilometer
from nilometer import NilometerError, NilometerWarning
from nilometer_plugins.api import Flag, Step
from nilometer_plugins.stats import fgn
from nilometer_plugins.testing.simulation import simulate

RECORD = 5 + 2 * fgn.simulate(0.7, 100, 1, np.random.default_rng(1))[:, 0]
AHEAD = np.arange(1, 51)
RECIPES = ["default", "paper", "bivariate"]


def yearly(values, *dims, units=None):
    attrs = {"units": units} if units else {}
    return xr.DataArray(values, {"time": 1901 + np.arange(len(values))}, ["time", *dims], attrs=attrs)


def forecast(record, models, recipe="default", settings=None, units=None, **options):
    named = {name: yearly(each, units=units) for name, each in models.items()}
    arguments = {"options": {"recipe": recipe, **options}, **(settings or {})}
    return nilometer.forecast("bpf", observations=yearly(record, units=units), model=named, **arguments).isel(
        init=0
    )


def warming(seed=0, models=6):
    """A truth and models of it, all with the same forced trend up to a factor."""
    rng = np.random.default_rng(seed)
    trend = 3 * np.linspace(0, 1, 150)[:, None] ** 2 * rng.normal(1, 0.2, models + 1)
    runs = trend + 0.2 * fgn.simulate(0.7, 150, models + 1, rng)
    return runs[:, 0], {f"m{each}": runs[:, each] for each in range(1, models + 1)}


def test_the_seven_cases_behave_as_section_4_1_says():
    rng = np.random.default_rng(2)
    centred = RECORD - RECORD.mean()

    def unrelated(slope, sigma):
        noise = rng.normal(0, sigma, 100)
        return 5 + noise + (slope - noise @ centred / (centred @ centred)) * centred

    def then(past, trend):
        return np.append(past, past[-1] + trend * AHEAD)

    third, poor = then(RECORD, 0.1) + rng.normal(size=150), unrelated(-0.02, 2)
    cases = [rng.normal(0, 0.4, 150) + 0.01 * np.arange(150), then(RECORD, 0.5), third, third + 5]
    cases += [then(poor, 0.1), then(poor, 0.5), then(unrelated(-0.06, 2), 0.5)]
    result = forecast(RECORD, {str(number): each for number, each in enumerate(cases, 1)}, "paper")
    mean, std = (result[f"posterior_{part}"].T.values for part in ("mean", "std"))
    moved, kept = mean - result["prior_mean"].values, std / result["prior_std"].values
    assert (np.abs(moved[0]) < result["prior_std"]).all() and kept[0].min() > 0.95
    np.testing.assert_allclose(mean[1], cases[1][100:], rtol=1e-12)
    assert (std[1] == 0).all()
    assert np.corrcoef(mean[2], third[100:])[0, 1] > 0.95 and 0.3 < kept[2].mean() < 0.6
    np.testing.assert_allclose(mean[3], mean[2])
    assert 0 > moved[4, -1] > moved[5, -1] > moved[6, -1]
    rank = result["param_rank"].values
    assert rank[1] == 1 and set(rank[2:4]) <= {2, 3} and rank[6] < rank[4] == rank[5]
    interval = result.sel(probability=[0.025, 0.975])
    envelope = [
        interval["posterior_quantile"][:, 0].min("model"),
        interval["posterior_quantile"][:, 1].max("model"),
    ]
    np.testing.assert_allclose(interval["envelope_quantile"].T, envelope)
    np.testing.assert_allclose(result["forecast_mean"], mean.mean(axis=0))


@pytest.mark.parametrize(("recipe", "scale"), [("paper", -3.0), ("bivariate", 3.0), ("default", 1.0)])
def test_shifting_or_rescaling_the_model_changes_nothing(recipe, scale):
    truth, models = warming(models=1)
    plain, moved = (
        forecast(truth[:100], {"m": each}, recipe) for each in (models["m1"], 273 + scale * models["m1"])
    )
    xr.testing.assert_allclose(plain["forecast_quantile"], moved["forecast_quantile"], atol=1e-4)


def test_a_constant_model_gives_the_prior_which_is_fitted_by_maximum_likelihood():
    result = forecast(RECORD, {"m": np.full(150, 0.1)}, "paper")
    np.testing.assert_array_equal(result["forecast_quantile"], result["prior_quantile"])
    assert result["param_hurst"] == fgn.fit(RECORD).hurst
    white = forecast(RECORD, {"m": np.zeros(150)}, "paper", process="white")
    np.testing.assert_allclose(white["forecast_mean"], RECORD.mean())
    np.testing.assert_allclose(white["forecast_std"], RECORD.std())


def test_the_markov_prior_agrees_with_statsmodels():
    from statsmodels.tsa.arima.model import ARIMA

    expected = ARIMA(RECORD, order=(1, 0, 0)).fit().get_forecast(50)
    result = forecast(RECORD, {"m": np.zeros(150)}, "paper", process="ar1")
    np.testing.assert_allclose(result["prior_mean"], expected.predicted_mean, atol=5e-3)
    np.testing.assert_allclose(result["prior_std"], expected.se_mean, atol=5e-3)


def test_prior_and_likelihood_have_their_own_periods():
    truth, models = warming(models=1)
    result = forecast(truth[:100], models, "paper", prior_period=(1901, 1960), likelihood_period=(1991, 2000))
    line = linregress(truth[90:100], models["m1"][90:100])
    assert (result["param_slope"].item(), result["param_intercept"].item()) == pytest.approx(line[:2])
    assert result["param_sigma"] == pytest.approx(fgn.fit(truth[:60]).sigma)


def test_bounds_truncate_and_rain_stops_at_zero_unasked():
    rain = np.abs(RECORD - 5)
    result = forecast(rain, {"m": np.zeros(103)}, "paper", {"members": 50}, process="white", lower=0)
    expected = truncnorm(-rain.mean() / rain.std(), np.inf, rain.mean(), rain.std())
    np.testing.assert_allclose(result["forecast_mean"], expected.mean(), rtol=0.05)
    assert min(result[name].min() for name in ("ensemble", "posterior_quantile", "envelope_quantile")) > 0
    for settings in ({}, {"moving_average": 2}):
        unasked = forecast(rain, {"m": np.abs(np.sin(np.arange(103)))}, settings=settings, units="mm")
        assert unasked["forecast_quantile"].min() >= 0


@pytest.mark.parametrize("recipe", RECIPES)
def test_the_climate_is_the_moving_average_of_the_paths(recipe):
    truth, models = warming(models=2)
    paths = forecast(truth[:100], models, recipe, {"members": 400, "horizon": 10})["ensemble"]
    climate = forecast(truth[:100], models, recipe, {"moving_average": 30, "horizon": 10}).isel(lead=-1)
    averages = (truth[80:100].sum() + paths.sum("lead").values) / 30
    assert climate["forecast_mean"].item() == pytest.approx(averages.mean(), abs=0.2 * averages.std())
    assert climate["forecast_std"].item() == pytest.approx(averages.std(), rel=0.15)


def test_the_default_holds_its_promise_where_the_paper_does_not():
    worlds = [warming(seed) for seed in range(30)]
    truth = np.stack([each[0] for each in worlds], axis=1)
    models = yearly(np.array([list(each[1].values()) for each in worlds]).T, "model", "station")
    held = {}
    for recipe in ("default", "paper"):
        arguments = {
            "observations": yearly(truth[:100], "station"),
            "model": models,
            "options": {"recipe": recipe},
        }
        low, high = nilometer.forecast("bpf", probabilities=[0.05, 0.95], **arguments)["forecast_quantile"][
            0
        ].values.swapaxes(0, 1)
        held[recipe] = ((low < truth[100:]) & (truth[100:] < high)).mean()
    assert held["paper"] < 0.75 and 0.85 < held["default"] < 0.98


def test_copies_of_a_model_are_one_witness():
    truth, models = warming()
    once, often = (
        forecast(truth[:100], models | {f"copy{n}": models["m1"] + n for n in range(count)})
        for count in (0, 8)
    )
    np.testing.assert_allclose(often["forecast_quantile"], once["forecast_quantile"], atol=1e-3)


def test_the_evidence_overrules_the_ensemble():
    truth, models = warming()
    rng = np.random.default_rng(0)
    oracle = forecast(truth[:100], models | {"right": truth + rng.normal(0, 0.03, 150)})
    assert oracle["param_weight"].sel(model="right") > 0.99 and oracle["param_rank"].sel(model="right") == 1
    assert np.abs(oracle["forecast_mean"][:20] - truth[100:120]).max() < 0.1
    refuted = forecast(rng.normal(0, 0.1, 100), models)
    assert refuted["param_trust"] < 0.5 and abs(refuted["forecast_mean"][-1]) < 0.15


@pytest.mark.parametrize("factor", [100, 0.01])
def test_anomalies_on_another_scale_are_flagged_and_still_hold_the_truth(factor):
    truth, models = warming()
    with pytest.warns(NilometerWarning, match="'m1', 'm2'.* another scale"):
        result = forecast(truth[:100], {name: factor * each for name, each in models.items()})
    assert (result["flag"] & Flag.FALLBACK_USED).all()
    assert abs(result["forecast_mean"] - truth[100:]).mean() < 0.5


def test_rain_in_other_units_is_brought_to_the_records():
    """The record is too noisy to test the models' wetting, so only their level can tell their units."""
    rain = np.random.default_rng(0).gamma(30, 800 / 30, (40, 200)) * (1 + 0.3 * np.linspace(0, 1, 200) ** 3)
    plain = forecast(rain[0, :100], {"a": rain[1], "b": rain[2]})
    with pytest.warns(NilometerWarning, match="another scale"):
        mixed = forecast(rain[0, :100], {"a": rain[1] / 365, "b": rain[2] / 12})
    np.testing.assert_allclose(mixed["param_factor"], [365, 12], rtol=0.05)
    np.testing.assert_allclose(mixed["forecast_quantile"], plain["forecast_quantile"], rtol=0.02)
    assert plain["forecast_mean"][-10:].mean() > 950
    assert (mixed["flag"] & Flag.FALLBACK_USED).all()
    assert not forecast(rain[0, :100], {"mean": rain[1:].mean(axis=0)})["flag"].any()


@pytest.mark.parametrize("recipe", RECIPES)
def test_models_that_end_early_are_flagged_and_none_is_outrun(recipe):
    truth, models = warming(models=3)
    result = forecast(
        truth[:100], models | {"m1": models["m1"][:110], "m2": models["m2"][:90]}, recipe, {"horizon": 52}
    )
    assert np.isfinite(result["forecast_quantile"][:50]).all()
    assert np.isnan(result["forecast_mean"][50:]).all()
    assert (result["flag"] & Flag.MODELS_MISSING).all()


@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_months_keep_their_own_mean_and_spread(recipe):
    time, rng = np.arange("1981-01", "2022-01", dtype="M8[M]").astype("M8[s]"), np.random.default_rng(0)
    month = np.arange(len(time)) % 12
    record = xr.DataArray(3.0 * month + rng.normal(0, 1 + 2 * (month < 6)), {"time": time})
    model = xr.DataArray(rng.normal(-month), {"time": time})
    result = nilometer.forecast(
        "bpf", observations=record[:-12], model=model, options={"recipe": recipe}
    ).isel(init=0)
    np.testing.assert_allclose(result["forecast_mean"], 3 * np.arange(12), atol=1.5)
    np.testing.assert_allclose(result["forecast_std"], [3] * 6 + [1] * 6, rtol=0.35)


@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_initialised_runs_sharpen_the_prior_in_any_units(recipe):
    inputs = simulate(["observations", "model"])
    good = inputs["model"]
    useless = good.copy(data=np.random.default_rng(0).normal(size=good.shape))

    def hybrid(**models):
        return nilometer.forecast(
            "bpf", observations=inputs["observations"], model=models, options={"recipe": recipe}
        )

    result = hybrid(good=good, useless=useless)
    assert result["param_rank"].values.tolist() == [[1, 2]]
    assert result["posterior_std"].sel(model="good").mean() < 0.9 * result["prior_std"].mean()
    xr.testing.assert_allclose(
        hybrid(good=10 * good - 3, useless=useless)["forecast_quantile"], result["forecast_quantile"]
    )
    assert not (result["flag"] & Flag.BEYOND_TRAINING_RANGE).any()
    in_kelvin_today = hybrid(good=good + 273 * (good["init"] == good["init"][-1]))
    assert (in_kelvin_today["flag"] & Flag.BEYOND_TRAINING_RANGE).all()
    new = hybrid(good=good[-20:])
    assert (new["flag"] & Flag.FALLBACK_USED).all()
    np.testing.assert_allclose(new["forecast_quantile"], new["prior_quantile"])


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.parametrize("kind", ["projection", "runs"])
def test_a_stored_fit_gives_the_same_forecast(recipe, kind, tmp_path):
    inputs = simulate(["observations", "model"], step=Step.YEAR, model=kind)
    inputs["observations"] = inputs["observations"][-30:]
    arguments = {"options": {"recipe": recipe}, "horizon": 3, **inputs}
    if (recipe, kind) == ("bivariate", "runs"):
        with pytest.raises(NilometerError, match="for projections"):
            nilometer.fit("bpf", **arguments)
        return
    nilometer.fit("bpf", **arguments).save(tmp_path / "fit")
    stored = nilometer.forecast("bpf", fit=nilometer.Fit.load(tmp_path / "fit"), **arguments)
    xr.testing.assert_allclose(stored, nilometer.forecast("bpf", **arguments))


@pytest.mark.parametrize(
    ("record", "model", "options", "message"),
    [
        (RECORD[:8], np.arange(150.0), {}, "at least 10 years"),
        (RECORD, RECORD[:95], {}, "No model has values for 2001"),
        (RECORD, np.where(np.arange(150) < 99, np.nan, 1), {}, "join each scenario"),
        (
            RECORD,
            np.arange(150.0),
            {"recipe": "paper", "likelihood_period": (1999, 2010)},
            "likelihood_period",
        ),
        (RECORD, np.arange(150.0), {"lower": 4}, "leave out the observation"),
        (RECORD, np.arange(150.0), {"prior_period": (1901, 1950)}, "only the recipe 'paper'"),
    ],
)
def test_what_cannot_be_forecast_is_refused(record, model, options, message):
    with pytest.raises(NilometerError, match=message):
        forecast(record, {"m": model}, **options)


@pytest.mark.system
def test_real_projections_forecast_the_warming_of_the_late_twentieth_century(data):
    record = nilometer.read(data / "climate/gistemp/v4_2026-05/GLB.Ts+dSST.csv")
    models = {
        name: nilometer.read(data / f"climate/cmip6_atlas/CMIP6_{name}_historical*", "world")
        for name in ("CanESM5", "MIROC6", "MRI-ESM2-0")
    }
    result = nilometer.hindcast(
        "bpf", observations=record, model=models, step="year", start=1986, end=1986, horizon=20
    )
    low, high = (result["forecast_quantile"].sel(probability=p) for p in (0.025, 0.975))
    assert ((low < result["observed"]) & (result["observed"] < high)).mean() >= 0.85
    errors = [abs(result[name] - result["observed"]).mean() for name in ("forecast_mean", "prior_mean")]
    assert errors[0] < 0.5 * errors[1]
