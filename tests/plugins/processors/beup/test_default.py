import io

import numpy as np
import pytest

import nilometer
from nilometer.engine import Fit
from nilometer_plugins.api import Flag, NilometerError
from tests import rivers

RECIPES = pytest.mark.parametrize("options", [{}, {"recipe": "paper"}], ids=["default", "paper"])


@pytest.fixture(scope="module")
def river():
    return rivers.simulated()


@pytest.fixture(scope="module")
def today(river):
    """Forecasts from one stored fit, with some inputs changed."""
    file = io.BytesIO()
    nilometer.fit("beup", **river).save(file)
    fit = Fit.load(io.BytesIO(file.getvalue()))
    return lambda **changed: nilometer.forecast("beup", fit=fit, **(river | changed)).squeeze(
        ["init", "station"]
    )


def width(issue):
    quantiles = issue["forecast_quantile"]
    return (quantiles.sel(probability=0.9) - quantiles.sel(probability=0.1)).values


def assert_sound(issue):
    quantiles = issue["forecast_quantile"]
    assert np.isfinite(quantiles).all() and np.isfinite(issue["forecast_std"]).all()
    assert (quantiles.diff("probability") >= 0).all()


@pytest.mark.system
def test_it_mends_a_biased_narrow_ensemble_and_its_paths_are_reliable():
    inputs = rivers.simulated(runs=800, stations=4, leads=3)
    result = rivers.hindcast(inputs, "2019-06", end="2019-12-20", thresholds=[130])
    assert (rivers.skill(result, inputs["model"]) > 0.2).all()
    assert rivers.coverage(result) == pytest.approx(0.8, abs=0.06)
    assert (rivers.coverage(result, 0.01, 0.99) > 0.96).all()
    perfect = rivers.simulated(runs=800, stations=4, leads=3, members=100, bias=0, told=1)["model"]
    error = result["prob_exceedance_within"].isel(lead=-1) - (perfect > 130).any("lead").mean("member")
    assert abs(error.mean()) < 0.04
    assert abs(error).mean() < 0.08


@pytest.mark.system
def test_a_bias_many_times_the_models_noise_costs_neither_sharpness_nor_coverage():
    plain = rivers.simulated(runs=1000, leads=2, years=3, bias=0, told=1)
    slow = {role: 100 * (each / 100) ** 0.1 for role, each in plain.items()}  # errors of 2.5%
    fair, biased = (
        rivers.hindcast(slow | {"model": factor * slow["model"]}, "2019-05") for factor in (1, 0.5)
    )
    np.testing.assert_allclose(rivers.coverage(biased), 0.8, atol=0.07)
    assert biased["forecast_std"].mean() < 1.15 * fair["forecast_std"].mean()


def test_the_surprises_of_a_mostly_dry_river_do_not_blow_up_its_floods():
    plain = rivers.simulated(runs=1000, leads=2, stations=2, years=3, bias=0, told=0.5)
    dry = {role: (each - 220).clip(0) for role, each in plain.items()}
    result = rivers.hindcast(dry, "2019-03")
    assert 0.5 < result["forecast_mean"].mean() / result["observed"].mean() < 2


def test_it_does_no_harm_to_a_perfect_ensemble():
    inputs = rivers.simulated(runs=600, stations=4, leads=2, members=50, bias=0, told=1)
    assert (rivers.skill(rivers.hindcast(inputs, "2019-06"), inputs["model"]) > -0.02).all()


def test_a_stored_fit_and_the_last_month_of_runs_give_the_same_forecast(river, today):
    fresh = nilometer.forecast("beup", **river)["forecast_quantile"].squeeze()
    np.testing.assert_allclose(today(model=river["model"][-30:])["forecast_quantile"], fresh, rtol=1e-9)
    assert not today()["flag"].any()


@RECIPES
@pytest.mark.system
def test_fits_of_small_tiles_are_joined_and_change_nothing(monkeypatch, options):
    inputs = rivers.simulated(runs=200, leads=2, stations=4, years=1, init="2020-01-25") | {
        "options": options
    }
    inputs["observations"][:, 2] = np.nan
    whole = nilometer.forecast("beup", **inputs)
    monkeypatch.setattr("nilometer.engine.tiles.VALUES_PER_TILE", 10_000)
    fit = nilometer.fit("beup", **inputs)
    assert (len(fit.blocks), fit.joined(4).blocks) == (4, [[0, 2, 0, 2], [3, 4, 3, 4]])
    stored = nilometer.forecast("beup", fit=fit, **inputs)
    np.testing.assert_allclose(stored["forecast_quantile"], whole["forecast_quantile"], rtol=1e-4)


def test_a_flood_can_pass_the_record(river, today):
    record = float(river["observations"].max())
    gauge, runs = river["observations"].copy(), river["model"].copy()
    gauge[-3:], runs[-4:] = 3 * record, runs[-4:] / runs[-4:].mean("member") * 4 * record
    issue = today(observations=gauge, model=runs)
    assert issue["forecast_quantile"].sel(probability=0.1)[0] > record
    assert (issue["flag"] & Flag.BEYOND_TRAINING_RANGE).all()


@pytest.mark.parametrize("missing", [1, 3, 40])
def test_a_late_gauge_is_flagged_and_does_not_upset_the_forecast(river, today, missing):
    issue = today(observations=river["observations"][:-missing])
    assert (issue["flag"] == Flag.OBSERVATIONS_LATE).all()
    np.testing.assert_allclose(issue["forecast_mean"], today()["forecast_mean"], rtol=0.15)


def test_without_recent_runs_no_error_is_fed_back_and_that_is_flagged(river, today):
    issue = today(model=river["model"][-1:])
    assert (issue["flag"] == Flag.FALLBACK_USED).all()
    np.testing.assert_allclose(issue["forecast_mean"], today()["forecast_mean"], rtol=0.15)


def test_the_number_of_members_hardly_matters(river, today):
    runs = river["model"][-30:]
    doubled = runs.isel(member=np.tile(runs["member"], 2)).assign_coords(member=range(40))
    assert width(today(model=doubled)) == pytest.approx(width(today()), rel=0.05)
    assert width(today(model=runs.where(runs["member"] % 4 > 0))) == pytest.approx(width(today()), rel=0.25)


def test_one_stray_member_is_not_taken_for_certainty(river, today):
    runs = river["model"][-30:].copy()
    runs[-1, :, 1:] = np.nan
    issue = today(model=runs)
    assert (issue["flag"] & Flag.FALLBACK_USED).all()
    assert (width(issue) > 0.8 * width(today())).all()


def test_a_lead_without_members_falls_back_on_the_prior(river, today):
    runs = river["model"][-30:].copy()
    runs[-1, 2] = np.nan
    issue = today(model=runs)
    assert issue["flag"].values.tolist() == [0, 0, Flag.FALLBACK_USED, 0]
    np.testing.assert_array_equal(issue["forecast_quantile"][2], issue["prior_quantile"][2])


@RECIPES
@pytest.mark.parametrize("runs", [1, 20])
def test_a_short_or_empty_archive_gives_a_flagged_fallback_with_the_same_variables(river, options, runs):
    asked = {"observations": river["observations"], "options": options, "thresholds": {"alert": 150}}
    full = nilometer.forecast("beup", model=river["model"], **asked)
    short = nilometer.forecast("beup", model=river["model"][-runs:], **asked)
    assert {name: each.sizes for name, each in short.items()} == {
        name: each.sizes for name, each in full.items()
    }
    assert (short["flag"] & Flag.FALLBACK_USED).all()
    assert_sound(short)
    assert (width(short) > 0.5 * width(full)).all()


@RECIPES
def test_leads_may_have_gaps(river, options):
    issue = nilometer.forecast("beup", **river | {"model": river["model"].sel(lead=[1, 3])}, options=options)
    assert issue["lead"].values.tolist() == [1, 3]
    assert not issue["flag"].any()
    assert_sound(issue)


@RECIPES
def test_a_dry_river_stays_at_zero(river, options):
    dry = {name: (each - 200).clip(0).assign_attrs(each.attrs) for name, each in river.items()}
    dry["observations"][-5:], dry["model"][-6:] = 0, 0
    issue = nilometer.forecast("beup", **dry, options=options)
    assert_sound(issue)
    assert issue["forecast_quantile"].min() >= 0
    assert issue["forecast_quantile"].sel(probability=0.5)[0, 0] < 0.02 * dry["observations"].mean()


@pytest.mark.system
def test_a_net_inflow_may_be_negative():
    net = {
        name: (each - 90).assign_attrs(each.attrs)
        for name, each in rivers.simulated(runs=700, leads=1, stations=4).items()
    }
    result = rivers.hindcast(net, "2019-05")
    assert (result["forecast_quantile"].sel(probability=0.9) < 0).any()
    assert rivers.coverage(result) == pytest.approx(0.8, abs=0.08)


def test_units_change_nothing_but_the_scale(river, today):
    runs = (river["model"] / 0.3048**3 / 1000).assign_attrs(units="kcfs", step="day")
    issue = nilometer.forecast("beup", **river | {"model": runs}, units="acre-ft/day").squeeze()
    np.testing.assert_allclose(issue["forecast_mean"] / 70.0456, today()["forecast_mean"], rtol=2e-3)


def test_a_record_too_short_is_refused(river):
    with pytest.raises(NilometerError, match="at least 7 gauge readings"):
        nilometer.forecast("beup", **river | {"observations": river["observations"][-6:]})


@pytest.mark.system
@RECIPES
def test_the_near_dry_lgnn5_gives_sound_quantiles(data, options):
    result = nilometer.hindcast(
        "beup", scheme="split", start="1985-11", options=options, **rivers.real(data, "LGNN5")
    )
    assert_sound(result)
    assert result["forecast_quantile"].min() >= 0


@pytest.mark.system
@pytest.mark.parametrize(("name", "least"), [("Folsom", 0.02), ("G0554", 0.18), ("G0518", -0.03)])
def test_skill_and_coverage_on_real_rivers(data, name, least):
    inputs, (start, days) = rivers.real(data, name), rivers.CASES[name]
    result = rivers.hindcast(inputs, start, horizon=days)
    skill = rivers.skill(result, inputs["model"])
    assert skill.mean() >= least
    assert skill.min() >= -0.03
    assert rivers.coverage(result) == pytest.approx(0.8, abs=0.08)


def test_a_first_real_run_and_nine_days_of_gauge_give_a_fallback_near_the_ensemble(data):
    gauge, run = (
        nilometer.read(data / f"river/formats/fews_netcdf_{kind}_rhine.nc")
        for kind in ("observed", "ensemble")
    )
    ours, raw = (
        nilometer.forecast(name, observations=gauge, model=run)[["forecast_mean", "flag"]]
        for name in ("beup", "raw")
    )
    assert (ours["flag"][..., :2] & Flag.FALLBACK_USED).all()
    np.testing.assert_allclose(ours["forecast_mean"][..., :2], raw["forecast_mean"][..., :2], rtol=0.02)
