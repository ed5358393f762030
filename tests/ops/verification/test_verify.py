from pathlib import Path

import numpy as np
import pytest
import scores
import xarray as xr
from scipy import signal

from nilometer import NilometerError
from nilometer.verification import cases, verify
from nilometer.verification.catalogue import SCORES
from nilometer_plugins.api import Flag
from tests.ops.verification.simulated import gaussian, reliable

GRID = {"lat": [0.0, 45.0, 70.0], "lon": [10.0, 11.0]}


@pytest.fixture(scope="module")
def grid():
    hindcast = reliable(60, 2, months=6, sites=GRID, thresholds=[1.0])
    hindcast["observed"][:, :, 0, 0] = np.nan
    hindcast["observed"][3, :, 1, 1] = np.nan
    return hindcast, verify(hindcast)


def test_scores_of_a_reliable_gaussian_have_their_closed_forms():
    found = verify(reliable(100, 1, months=12, sites={"station": np.arange(500)})).isel(lead=0)
    expected = {"bias": 0, "rmse": 0.8, "msss": 0.36, "acc": 0.6, "acc_detrended": 0.6, "ess": 1}
    expected |= {"crps": 0.8 / np.pi**0.5, "crpss": 0.2, "kge_alpha": 0.6, "spread": 0.8}
    assert {name: found[name].item() for name in expected} == pytest.approx(expected, abs=0.012)
    np.testing.assert_allclose(found.coverage, found.interval, atol=0.006)
    np.testing.assert_allclose(found.interval_width.sel(interval=0.95), 2 * 1.959964 * 0.8)
    np.testing.assert_allclose(found.pit_histogram, 0.1, atol=0.005)
    common = found.reliability_count > 2000
    assert abs(found.reliability_frequency - found.reliability_probability).where(common).max() < 0.03


def test_a_grid_is_pooled_by_area_as_the_scores_library_does(grid):
    hindcast, found = grid
    mean, observed = hindcast.forecast_mean, hindcast.observed
    how = {"preserve_dims": ["lead"], "weights": np.cos(np.deg2rad(hindcast.lat))}
    above = (observed > hindcast.tercile_upper).where(observed.notnull())
    below = (observed < hindcast.tercile_lower).where(observed.notnull())
    brier = scores.probability.brier_score
    rps = brier(hindcast.prob_above, above, **how) + brier(hindcast.prob_below, below, **how)
    third = xr.full_like(mean, 1 / 3)
    np.testing.assert_allclose(found.rmse, scores.continuous.rmse(mean, observed, **how))
    np.testing.assert_allclose(found.bias, scores.continuous.additive_bias(mean, observed, **how))
    np.testing.assert_allclose(found.rps, rps)
    np.testing.assert_allclose(
        found.rpss, 1 - rps / (brier(third, above, **how) + brier(third, below, **how))
    )
    passed = (observed > 1).where(observed.notnull())
    chance = hindcast.prob_exceedance.isel(threshold=0)
    np.testing.assert_allclose(found.exceedance_brier[:, 0], brier(chance, passed, **how))
    roc = scores.probability.roc_curve_data(chance, passed, found.warning_level.values, **how)
    np.testing.assert_allclose(found.exceedance_roc_area[:, 0], roc.AUC)
    assert found.site_count.values.tolist() == [5, 5]
    value = scores.probability.relative_economic_value_from_rates(
        roc.POD.sel(threshold=0.3),
        roc.POFD.sel(threshold=0.3),
        found.exceedance_base_rate[:, 0].drop_vars("threshold"),
        [0.3],
    )
    np.testing.assert_allclose(found.exceedance_economic_value.sel(cost_loss=0.3)[:, 0], value.squeeze())


def test_sites_are_scored_alone_and_a_missing_one_is_nan(grid):
    found = grid[1]
    site, found_there = (each.isel(lead=1, lat=1, lon=1) for each in grid)
    site = site.dropna("init")
    kge = scores.continuous.kge(site.forecast_mean, site.observed, include_components=True)
    for ours, theirs in {"kge": "kge", "kge_r": "rho", "kge_alpha": "alpha", "kge_beta": "beta"}.items():
        assert found_there[f"{ours}_by_site"].item() == pytest.approx(kge[theirs].item())
    wet = site.observed > site.tercile_upper
    pairs = site.prob_above[wet].values[:, None] > site.prob_above[~wet].values
    assert found_there.roc_area_by_site.sel(category="above").item() == pytest.approx(pairs.mean())
    assert found.sample_size_by_site[0].values.tolist() == [[0, 60], [60, 59], [60, 60]]
    assert found.crps_by_site[:, 0, 0].isnull().all()


def test_a_month_scores_as_its_inits_do_alone(grid):
    hindcast, found = grid
    july = verify(hindcast.isel(init=slice(1, None, 2)))
    for name in ("rmse", "acc", "acc_detrended", "kge", "crpss", "crpss_low", "roc_area", "sample_size"):
        np.testing.assert_allclose(found[f"{name}_by_month"].sel(init_month=7), july[name], rtol=0.002)


def test_tiles_and_the_order_of_axes_change_nothing(grid, monkeypatch):
    monkeypatch.setattr(cases, "CASES_PER_TILE", 1)
    shuffled = grid[0].isel(init=slice(None, None, -1)).transpose("lat", "lon", ..., "init")
    xr.testing.assert_allclose(verify(shuffled), grid[1])


@pytest.mark.system
def test_scores_survive_netcdf_and_zarr(grid, tmp_path):
    grid[1].to_netcdf(tmp_path / "scores.nc")
    grid[1].to_zarr(tmp_path / "scores.zarr", zarr_format=2)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "scores.nc"), grid[1])
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "scores.zarr").load(), grid[1])


def test_table_1_of_del_rio_amador_and_lovejoy_gives_65_percent_correct():
    table = np.array([[272, 77, 9], [102, 160, 90], [15, 69, 250]])
    observed, forecast = (
        np.repeat(axis.ravel() - 1.0, table.ravel())[:, None] for axis in np.indices((3, 3))
    )
    found = verify(gaussian(forecast, 0.2, observed), resamples=0).isel(lead=0)
    np.testing.assert_allclose(found.contingency, table)
    assert found.percent_correct.item() == pytest.approx(100 * (272 + 160 + 250) / 1044)


def test_economic_value_is_that_of_acting_on_the_forecast():
    hindcast = reliable(400, 1, months=12, thresholds=[0.8]).isel(lead=0, threshold=[0])
    happened, acted = hindcast.observed.values > 0.8, hindcast.prob_exceedance.values[:, 0] >= 0.3
    expense, rate = np.where(acted, 0.3, happened).mean(), happened.mean()
    value = (min(0.3, rate) - expense) / (min(0.3, rate) - 0.3 * rate)
    assert verify(hindcast).exceedance_economic_value.sel(cost_loss=0.3).item() == pytest.approx(value)


def test_a_trend_flatters_only_the_raw_correlation():
    trend, noise = np.linspace(-3, 3, 40)[:, None], np.random.default_rng(0).standard_normal((2, 40, 1))
    found = verify(gaussian(trend + 0.2 * noise[0], 1, trend + 0.5 * noise[1], months=12))
    assert found.acc > 0.9
    assert found.acc_detrended.item() == pytest.approx(
        np.corrcoef(signal.detrend(noise[..., 0]))[0, 1], abs=1e-4
    )


def test_leads_share_their_inits_unless_few_would_be_left():
    hindcast = reliable(20, 3, months=12)
    hindcast["observed"][-2:, 1] = np.nan
    hindcast["observed"][:, 2] = np.nan
    assert verify(hindcast).sample_size.values.tolist() == [18, 18, 0]
    assert verify(hindcast, period="all").sample_size.values.tolist() == [20, 18, 0]
    hindcast["observed"][2:, 1] = np.nan
    found = verify(hindcast)
    assert (found.period, found.sample_size.values.tolist()) == ("all", [20, 2, 0])
    assert found.rmse_low.notnull().values.tolist() == [True, False, False]


def test_dry_cases_leave_only_the_tercile_scores():
    hindcast = reliable(40, 1, months=12)
    whole, wet = verify(hindcast), verify(hindcast.isel(init=slice(10, None)))
    hindcast["flag"][:10] = Flag.TOO_DRY | Flag.FALLBACK_USED
    found = verify(hindcast)
    xr.testing.assert_allclose(
        found[["rpss", "contingency", "roc_area"]], wet[["rpss", "contingency", "roc_area"]]
    )
    assert found.crps == whole.crps


def test_another_hindcast_is_the_reference_on_the_cases_that_both_have():
    ours = reliable(40, 2, months=12, thresholds=[1.0])
    theirs = gaussian(0.5, 2, ours.observed.values, months=12).isel(init=slice(10, None))
    found = verify(ours, reference=theirs.assign_attrs(processor="raw"))
    alone, other = verify(ours.isel(init=slice(10, None))), verify(theirs)
    assert (found.reference, found.first_init) == ("raw", "1960-01-01")
    np.testing.assert_allclose(found.crpss, 1 - alone.crps / other.crps)
    np.testing.assert_allclose(found.rpss, 1 - alone.rps / other.rps)
    np.testing.assert_allclose(found.acc, alone.acc)


def test_thresholds_may_be_named_and_differ_by_site():
    hindcast = reliable(30, 1, months=12, sites={"station": ["a", "b"]}, thresholds=[0.0])
    hindcast = hindcast.assign_coords(threshold=["flood"])
    hindcast["threshold_value"] = (("threshold", "station"), [[-99.0, 99.0]])
    assert verify(hindcast).exceedance_base_rate.sel(threshold="flood") == 0.5


def test_a_bare_ensemble_is_scored_against_its_own_observations():
    truth = reliable(100, 1, months=12, sites={"station": np.arange(100)})
    noise = xr.DataArray(
        np.random.default_rng(5).standard_normal((100, 100, 4)), dims=("init", "station", "member")
    )
    bare = xr.Dataset({"observed": truth.observed, "ensemble": truth.forecast_mean + 0.8 * noise})
    fair, plain = verify(bare, fair=True), verify(bare)
    assert fair.reference == "sample climatology"
    assert fair.crpss.item() == pytest.approx(0.2, abs=0.025)
    assert (plain.crps / fair.crps).item() == pytest.approx(1 + 1 / 4, abs=0.02)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda h: h.drop_vars("observed"), {}, "no variable 'observed'"),
        (lambda h: h[["observed"]], {}, "holds no forecast"),
        (lambda h: h.observed, {}, "Give an xarray.Dataset"),
        (lambda h: h.assign(observed=h.observed * np.nan), {}, "Nothing to verify"),
        (lambda h: h.isel(init=[0, 0]), {}, "twice"),
        (lambda h: h.isel(init=[]), {}, "no init at all"),
        (lambda h: h.assign_coords(init=np.arange(10)), {}, "not dates"),
        (lambda h: h.assign_coords(probability=100 * h.probability), {}, "from 0 to 1"),
        (lambda h: h.assign(observed=h.observed.expand_dims(depth=2)), {}, "observed is over"),
        (lambda h: h, {"fair": True}, "no ensemble"),
        (lambda h: h, {"confidence": 95}, "between 0 and 1"),
        (lambda h: h, {"reference": reliable(10, 1).assign_attrs(span=3)}, "span: 3 against 1"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(NilometerError, match=message):
        verify(change(reliable(10, 1)), **options)


def test_the_manual_lists_every_score():
    manual = (Path(__file__).parents[3] / "docs" / "verification.md").read_text("utf-8")
    assert [name for name in SCORES if f"`{name.removeprefix('exceedance_')}" not in manual] == []


def test_a_lone_median_of_the_climate_is_no_reference_to_beat():
    past = reliable(inits=600, leads=1, correlation=0.0).sel(probability=[0.5])
    found = verify(past, resamples=0)
    assert found.attrs["reference"] == "sample climatology"
    assert abs(found.crpss.item()) < 0.05


def test_without_attributes_the_step_is_read_from_the_valid_times():
    past = reliable(inits=60, leads=4, months=12)
    valid = past.init.values[:, None].astype("M8[Y]") + past.lead.values
    bare = past.assign_coords(valid_time=(("init", "lead"), valid.astype("M8[s]"))).drop_attrs()
    assert verify(bare, resamples=10).block_length[-1] >= 7  # twice the four open inits, less one
