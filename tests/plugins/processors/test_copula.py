import numpy as np
import pytest
import xarray as xr
from scipy import stats

import nilometer
from nilometer.engine import tiles
from nilometer_plugins.api import Flag, NilometerError
from nilometer_plugins.processors.copula import Copula
from nilometer_plugins.testing import conformance
from tests.arrays import months

PAPER = {"recipe": "paper", "families": ["gaussian", "clayton"]}
recipes = pytest.mark.parametrize("options", [{}, PAPER], ids=["default", "paper"])

TestPaper = pytest.mark.system(
    conformance(nilometer, Copula, options=PAPER | {"marginal": "normal"}, calibrated=False)
)


def rain(scores):
    return stats.gamma(4, scale=25).ppf(stats.norm.cdf(scores))


def seasons(skills, years=30, seed=0, values=rain, units="mm", **sites):
    """June-August observations, and May runs with one more year. Each model has its `skills` at each site."""
    rng = np.random.default_rng(seed)
    sites = sites or {"station": list("abc")}
    truth = rng.standard_normal((years + 1, *map(len, sites.values())))
    attrs = {"units": units, "step": "month", "span": 3}
    observed = xr.DataArray(values(truth[:-1]), {"time": months("1990-06", years, 12), **sites}, attrs=attrs)
    axes = {"init": months("1990-05", years + 1, 12), "lead": [1], **sites}
    models = {
        f"m{number}": xr.DataArray(
            values(r * truth + np.sqrt(1 - np.square(r)) * rng.standard_normal(truth.shape))[:, None],
            axes,
            attrs=attrs,
        )
        for number, r in enumerate(skills)
    }
    return {"observations": observed, "model": models}


def square(size, spacing=1.0):
    return {"lat": np.arange(size) * spacing, "lon": np.arange(size) * spacing}


def flagged(result, flag):
    return (result["flag"] & flag).astype(bool).squeeze()


@pytest.mark.parametrize("options", [{}, {"recipe": "paper", "marginal": "normal", "families": ["gaussian"]}])
def test_each_of_twelve_starts_and_six_leads_is_paired_with_its_own_month(options):
    """Each target has its own level and signal, and the model its own bias at each start and lead."""
    rng = np.random.default_rng(0)
    time = months("1990-01", 12 * 26 + 6)
    signal, level = rng.uniform(-1.7, 1.7, len(time)), 20.0 * (np.arange(len(time)) % 12)
    observed = xr.DataArray(level + signal + 0.1 * rng.standard_normal(len(time)), {"time": time})
    target = np.arange(12 * 26)[:, None] + np.arange(6)
    bias = np.tile(rng.normal(0, 30, (12, 6)), (26, 1))
    model = xr.DataArray(bias + 3 * signal[target], {"init": time[:-6], "lead": np.arange(6)})
    inputs = {"observations": observed.assign_attrs(units="degC"), "model": model}
    result = nilometer.hindcast("copula", scheme="split", start="2014", end="2015", options=options, **inputs)
    error = result["forecast_mean"].values - (level + signal)[target[-24:]]
    np.testing.assert_array_equal(result["valid_time"], time[target[-24:]])
    assert np.sqrt((error**2).mean(axis=0)).max() < 0.2  # the wrong year would give 1.4, the wrong month 20
    assert np.abs(error).max() < 1


@recipes
def test_known_conditional_quantiles_are_recovered(options):
    inputs = seasons([0.7], years=400, station=list("ab"))
    inputs["model"]["m0"][-1, 0] = rain(np.array([-1.0, 1.0]))
    p = np.array([0.1, 0.5, 0.9])
    options = options and options | {"marginal": "parametric"}
    result = nilometer.forecast("copula", probabilities=p, options=options, **inputs)
    expected = rain(0.7 * np.array([-1, 1]) + np.sqrt(0.51) * stats.norm.ppf(p)[:, None])
    np.testing.assert_allclose(result["forecast_quantile"].squeeze(), expected, rtol=0.12)


def test_models_are_weighted_by_their_skill():
    result = nilometer.forecast("copula", **seasons([0.7, 0.0, -0.5], **square(6)))
    assert result["param_weight"].sel(model="m0").min() > 0.8
    np.testing.assert_allclose(result["param_weight"].sum("model"), 1)


def test_without_skill_the_forecast_is_climatology():
    result = nilometer.forecast("copula", **seasons([0.0, 0.0], **square(12)))
    assert flagged(result, Flag.NO_SKILL).mean() > 0.8
    assert abs(result["prob_below"] - 1 / 3).mean() < 0.02
    median = result.sel(probability=0.5).where(flagged(result, Flag.NO_SKILL))
    np.testing.assert_allclose(median["forecast_quantile"], median["climatology_quantile"])


def test_skill_is_not_lent_to_neighbours_that_plainly_lack_it():
    result = nilometer.forecast("copula", **seasons([np.repeat([0.9, 0.0], 6)], **square(12, 2.0)))
    correlation = result["param_correlation"].squeeze()
    assert correlation[:, :4].mean() > 0.55
    assert correlation[:, 8:].mean() < 0.12


def test_models_are_smoothed_only_if_their_detail_is_noise():
    inputs = seasons([0.8], **square(4))
    detailed = nilometer.forecast("copula", **inputs)
    assert not detailed["param_smoothed"].any()
    np.testing.assert_allclose(detailed["param_correlation"], 0.8, atol=0.1)
    runs, observed = inputs["model"]["m0"], inputs["observations"]
    observed[:] = runs[:-1, 0].mean(["lat", "lon"]).values[:, None, None]
    broad = nilometer.forecast("copula", **inputs)
    assert broad["param_smoothed"].all()
    assert broad["param_correlation"].mean() > 0.6  # one cell's correlation with the mean of 16 is 0.25


def test_tiles_change_nothing(monkeypatch):
    inputs = seasons([np.linspace(0.6, 0, 120)[:, None], 0.2], lat=np.arange(-60.0, 60), lon=[0.0, 1.0, 2.0])
    inputs["observations"][:, 30:70, 1:] = np.nan
    inputs["observations"][:7, 80:] = np.nan
    whole = nilometer.forecast("copula", **inputs)
    monkeypatch.setattr(tiles, "VALUES_PER_TILE", 1)
    parts = []
    tiled = nilometer.forecast("copula", progress=lambda done, total: parts.append(total), **inputs)
    assert parts[-1] > 3
    assert 0 < whole["param_smoothed"].mean() < 1
    xr.testing.assert_allclose(tiled, whole, rtol=1e-8)


@recipes
def test_zeros_are_a_point_mass_that_moves_with_the_model(options):
    inputs = seasons([0.8], years=60, station=list("abcd"))
    observed = inputs["observations"]
    observed[:] = np.maximum(observed - observed.median("time"), 0)
    observed[:, 2], observed[1:, 3], observed[0, 3] = 0, 0, 4
    inputs["model"]["m0"][-1, 0, :2] = rain(np.array([-1.5, 1.5]))
    result = nilometer.forecast("copula", thresholds=[0], members=20, options=options, **inputs).squeeze()
    wet = result["prob_exceedance"].values
    assert wet[0] < 0.2
    assert wet[1] > 0.8
    assert wet[2] == 0
    assert 0 < wet[3] < 0.2
    assert flagged(result, Flag.TOO_DRY).all()
    assert result["forecast_quantile"].min(skipna=False) == result["ensemble"].min(skipna=False) == 0


@recipes
def test_a_model_value_beyond_the_training_range_gives_a_bounded_forecast(options):
    inputs = seasons([0.8], station=list("abcd"))
    inputs["model"]["m0"][-1, 0] = [1e9, 400, 0, -1e9]
    result = nilometer.forecast("copula", options=options, **inputs).squeeze()
    assert flagged(result, Flag.BEYOND_TRAINING_RANGE).all()
    assert (result["prob_above"][:2] > 0.6).all()
    assert (result["prob_below"][2:] > 0.6).all()
    assert (result["forecast_mean"] < 2.5 * inputs["observations"].max("time")).all()
    assert (result["forecast_quantile"] >= 0).all()


@recipes
@pytest.mark.parametrize("units", ["degC", "mm/day"])
def test_temperatures_and_anomalies_go_below_zero(options, units):
    inputs = seasons([0.9], values=lambda scores: scores, units=units)
    inputs["model"]["m0"][-1] = -1.5
    assert (nilometer.forecast("copula", options=options, **inputs)["forecast_mean"] < -0.7).all()


def test_the_default_follows_warming_past_the_record():
    inputs = seasons([0.97], values=lambda scores: 290 + scores, units="K")
    inputs["model"]["m0"][-1] = 294
    assert (abs(nilometer.forecast("copula", **inputs)["forecast_mean"] - 293.9) < 0.7).all()


@recipes
def test_a_model_missing_today_is_left_out_of_the_calibration(options):
    inputs = seasons([0.7, 0.5, 0.6])
    models = inputs.pop("model")
    models["m1"] = models["m1"][8:]
    result = nilometer.forecast("copula", options=options, model=models | {"m2": models["m2"][:-1]}, **inputs)
    del models["m2"]
    without = nilometer.forecast("copula", options=options, model=models, **inputs)
    xr.testing.assert_allclose(result["forecast_quantile"], without["forecast_quantile"])
    assert list(result["model_present"][0]) == [1, 1, 0]
    assert flagged(result, Flag.MODELS_MISSING).all()


@recipes
@pytest.mark.parametrize("runs", [1, 16])
def test_the_bias_of_a_model_with_fewer_years_does_not_pass_for_a_signal(options, runs):
    inputs = seasons([0.8, 0.8], station=list("abcdef"))
    first, second = inputs["model"].values()
    first[-1] = second[-1] = rain(0.0)
    inputs["model"]["m1"] = 5 * second[-runs:]
    result = nilometer.forecast("copula", options=options, **inputs)
    assert result["forecast_mean"].mean() == pytest.approx(rain(0.0), rel=0.12)


@recipes
def test_a_site_with_few_pairs_or_no_run_today_falls_back_to_climatology(options):
    inputs = seasons([0.8], station=list("abcd"))
    inputs["model"]["m0"][:22, 0, 0] = inputs["model"]["m0"][-1, 0, 1] = inputs["observations"][3:, 2] = (
        np.nan
    )
    result = nilometer.forecast("copula", options=options, **inputs).squeeze().sel(probability=0.5)
    assert list(flagged(result, Flag.FALLBACK_USED)) == [True, True, False, False]
    np.testing.assert_allclose(result["forecast_quantile"][:3], result["climatology_quantile"][:3])


@recipes
def test_a_season_observed_once_a_year_is_forecast_at_its_own_lead_among_others(options):
    inputs = seasons([0.8])
    observed, runs = inputs["observations"].drop_attrs(), inputs["model"]["m0"].drop_attrs()
    leads = xr.concat([runs.assign_coords(lead=[lead]) for lead in range(3)], "lead")
    among, alone = (
        nilometer.forecast("copula", observations=observed, model=each, options=options)
        for each in (leads, runs)
    )
    xr.testing.assert_allclose(among["forecast_quantile"].sel(lead=[1]), alone["forecast_quantile"])
    assert flagged(among.sel(lead=[0, 2]), Flag.TOO_LITTLE_DATA).all()


def test_monthly_rates_on_a_coarse_grid_forecast_a_season_across_the_new_year_at_stations():
    time = months("1990-01", 12 * 21 + 2)
    rate = xr.DataArray(np.random.default_rng(0).gamma(20, 0.2, len(time)), {"time": time})
    totals = (rate * rate["time"].dt.days_in_month).expand_dims(station=["a"], axis=1)
    observed = totals.assign_coords(lat=("station", [0.3]), lon=("station", [-0.4])).assign_attrs(units="mm")
    starts = np.arange(10, len(time) - 3, 12)
    runs = xr.DataArray(
        rate.values[starts[:, None] + np.arange(4)], {"init": time[starts], "lead": np.arange(4)}
    )
    model = (runs / 86_400).expand_dims(member=3, lat=[1.0, 0.0], lon=[0.0, 359.0]).assign_attrs(units="mm/s")
    result = nilometer.forecast("copula", observations=observed, model=model, span=3, leads=[1])
    assert str(result["valid_time"].values.ravel()[0])[:7] == "2010-12"
    assert result["forecast_mean"].item() == pytest.approx(totals[-3:].sum().item(), rel=0.015)


@pytest.mark.parametrize("marginal", ["parametric", "kernel", "gev-kernel"])
def test_the_papers_mode_is_the_peak_of_its_density_and_can_be_scored(marginal):
    options = PAPER | {"marginal": marginal, "bandwidth": "mise"}
    p = np.arange(0.005, 1, 0.005)
    result = nilometer.hindcast(
        "copula", scheme="in-sample", probabilities=p, options=options, **seasons([0.7])
    )
    quantile = result["forecast_quantile"]
    gaps = quantile.diff("probability", label="lower")
    at_mode = gaps.isel(probability=abs(quantile[:, :, :-1] - result["forecast_mode"]).argmin("probability"))
    assert (at_mode / gaps.min("probability")).quantile(0.95) < 1.1
    np.testing.assert_allclose(quantile.mean("probability"), result["forecast_mean"], rtol=0.04)
    by_mode = nilometer.verify(result.assign(forecast_mean=result["forecast_mode"]))
    assert 0.3 < by_mode["kge"].item() != nilometer.verify(result)["kge"].item()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda inputs: seasons([0.5], years=9), "at least 10 past runs .* has 9"),
        (
            lambda inputs: inputs | {"model": inputs["model"]["m0"].assign_coords(lead=[2])},
            "for 2020-07-01, but the observations start only in month.s. 6",
        ),
        (lambda inputs: inputs | {"model": inputs["observations"]}, "not a projection"),
        (lambda inputs: inputs | {"options": {"marginal": "gev"}}, 'recipe = "paper"'),
        (lambda inputs: inputs | {"options": {"recipe": "paper", "radius": 5}}, 'recipe = "default"'),
    ],
)
def test_what_cannot_work_is_refused_with_its_mend(change, cause):
    with pytest.raises(NilometerError, match=cause):
        nilometer.forecast("copula", **change(seasons([0.5])))


@pytest.mark.system
def test_the_papers_recipe_shows_progress_over_tiles_that_change_nothing():
    inputs, done = seasons([0.7], station=[f"s{number}" for number in range(130)]), []
    options = PAPER | {"marginal": "gamma"}
    whole = nilometer.forecast(
        "copula", options=options, progress=lambda *parts: done.append(parts), **inputs
    )
    assert done == [(1, 3), (2, 3), (3, 3)]
    inputs["observations"] = inputs["observations"][:, 100:]
    xr.testing.assert_allclose(
        nilometer.forecast("copula", options=options, **inputs), whole.isel(station=slice(100, None))
    )


@pytest.mark.system
def test_tanzanias_short_rains_are_forecast_with_skill(data):
    def read(name):
        return nilometer.read(data / f"nmme/tanzania_ond/{name}_hindcast.nc")

    models = {name: read(name) for name in ("cansipsv2", "cola", "flor_a06", "flor_b01")}
    result = nilometer.hindcast(
        "copula", scheme="leave-one-year-out", observations=read("chirps"), model=models
    )
    scores = nilometer.verify(result)
    assert scores["rpss"] >= 0.10
    assert scores["crpss"] >= 0.09
    quantile, observed = result["forecast_quantile"], result["observed"]
    inside = (quantile.sel(probability=0.1) <= observed) & (observed <= quantile.sel(probability=0.9))
    assert 0.75 <= inside.sum() / observed.count() <= 0.85
