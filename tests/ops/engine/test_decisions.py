import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import nilometer
from nilometer_plugins.api import NilometerError, NilometerWarning, Normal, Processor
from tests import rivers

CORRELATION = 0.7 ** np.abs(np.arange(4)[:, None] - np.arange(4))
GAUGES = rivers.simulated(runs=1, stations=2, years=12)["observations"]


class Known(Processor):
    name = "known"
    joint = True

    def fit(self, inputs):
        return None

    def predict(self, fitted, inputs):
        count = len(inputs.leads)
        return Normal.joint(np.full((count, inputs.sites.count), 10.0), CORRELATION[None, :count, :count])


def forecast(observations=GAUGES, **settings):
    return nilometer.forecast(Known, observations=observations, horizon=4, **settings).isel(init=0)


def test_the_chance_of_passing_at_any_time_is_that_of_the_joint_normal():
    within = forecast(thresholds=[11.0])["prob_exceedance_within"].isel(threshold=0, station=0)
    expected = [
        1 - stats.multivariate_normal(cov=CORRELATION[:n, :n], seed=0).cdf(np.ones(n)) for n in range(1, 5)
    ]
    assert within.values == pytest.approx(expected, abs=0.025)
    assert within[0] == pytest.approx(stats.norm.sf(1))


def test_a_rare_flood_keeps_a_chance_between_its_bounds():
    issue = forecast(thresholds=[15.0]).isel(threshold=0, station=0)
    assert stats.norm.sf(5) * 0.999 <= issue["prob_exceedance_within"][-1] <= 4 * stats.norm.sf(5)


def test_an_ensembles_own_members_are_counted():
    inputs = rivers.simulated(runs=1, told=1, bias=0)
    level = float(inputs["model"].quantile(0.8))
    issue = nilometer.forecast("raw", **inputs, thresholds=[level])
    assert issue["prob_exceedance_within"][0, -1].item() == pytest.approx(
        (inputs["model"] > level).any("lead").mean()
    )


def test_a_forecast_without_paths_takes_the_persistence_of_past_years():
    level = float(GAUGES.quantile(0.7))
    issue = nilometer.forecast("climatology", observations=GAUGES, horizon=5, thresholds=[level]).isel(
        init=0, threshold=0
    )
    daily, within = issue["prob_exceedance"], issue["prob_exceedance_within"][-1]
    assert (within > daily.max("lead") + 0.03).all()
    assert (within < 1 - (1 - daily).prod("lead") - 0.1).all()


def test_a_warning_is_given_from_the_cost_loss_ratio_and_never_denied_for_want_of_a_threshold():
    levels = {"alert": 11, "flood": {"s0": 11}, "note": 9}
    issue = forecast(thresholds=levels, cost_loss={"alert": 0.2, "flood": 0.1})  # each day's chance is 0.16
    np.testing.assert_array_equal(issue["warning"][-1], [[0, 0], [1, np.nan], [np.nan, np.nan]])
    assert issue["warning_within"].sel(threshold="alert", station="s0").values.tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize(
    "table", [[[9, 0], [11, 100], [13, 900]], [[0, 5], [1e4, 1e6]], [[14, 0], [15, 1e9]]]
)
def test_expected_damage_is_the_integral_of_cost_times_density(table):
    def integrand(x):
        return np.interp(x, *np.transpose(table)) * stats.norm.pdf(x, 10)

    expected = integrate.quad(integrand, 0, 20, points=[9, 11, 13, 14, 15])[0]
    issue = forecast(damage=table, damage_units="EUR")
    assert issue["expected_damage"].values == pytest.approx(expected, rel=1e-4)
    assert issue["expected_damage"].units == "EUR"


def test_a_step_in_damage_costs_its_chance_and_is_paid_once():
    issue = forecast(damage={"s1": [[11, 0], [11, 50]]}, thresholds=[11.0]).isel(threshold=0)
    for suffix in ("", "_within"):
        damage = issue[f"expected_damage{suffix}"]
        np.testing.assert_allclose(damage[:, 1], 50 * issue[f"prob_exceedance{suffix}"][:, 1], rtol=0.01)
        assert damage[:, 0].isnull().all()


def test_a_return_level_counts_each_winter_once_and_only_the_past():
    peaks = stats.gumbel_r(1000, 200).ppf((np.arange(60) + 0.5) / 60)
    days = xr.date_range("1950-07-01", "2011-06-30")
    gauge = xr.DataArray(np.where(days.month == 7, 50.0, 100.0), {"time": days})
    gauge[(days.month == 12) & (days.day == 31)] = gauge[days.day_of_year == 1] = [*peaks, 1e6]
    issue = forecast(gauge, init="2010-07-01", thresholds={"flood": {"return_period": 20}}).isel(threshold=0)
    assert issue["threshold_value"] == pytest.approx(stats.gumbel_r(1000, 200).ppf(0.95), rel=0.01)
    assert 1400 < issue["threshold_lower"] < issue["threshold_value"] < issue["threshold_upper"] < 1950


def test_a_short_record_gives_no_return_level_and_says_so():
    with pytest.warns(NilometerWarning, match="10 whole years"):
        issue = forecast(GAUGES[-2000:], thresholds={"flood": {"return_period": 20}}, cost_loss=0.1)
    assert issue["warning"].isnull().all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"thresholds": {"flood": {"s11": 1}}}, "Did you mean 's1'"),
        ({"thresholds": {"flood": {"return_perod": 5}}}, "Did you mean 'return_period'"),
        (
            {"thresholds": {"flood": {"return_period": 1}}},
            "^[^.]*'thresholds.flood.return_period' is 1: [^.]*than 1.$",
        ),
        ({"thresholds": {"return_period": 5}}, "needs a name"),
        ({"cost_loss": 0.1}, "nothing to warn of"),
        ({"thresholds": [1], "cost_loss": 2}, "^[^.]*'cost_loss' is 2: [^.]*than 1.$"),
        ({"thresholds": {"a": 1}, "cost_loss": {"b": 0.1}}, "use one of: a"),
        ({"damage": [[2, 0], [1, 5]]}, "neither falls"),
        ({"damage": {"Lobith": [[2, 0]]}}, "station 'Lobith'"),
        ({"gauge_timezone": "Amsterdam"}, "no time zone"),
    ],
)
def test_a_faulty_setting_is_named(settings, message):
    with pytest.raises(NilometerError, match=message):
        forecast(**settings)
