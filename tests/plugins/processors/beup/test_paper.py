import numpy as np
import pytest
from scipy import integrate, stats

import nilometer
from nilometer_plugins.api import Flag, NilometerError, NilometerWarning
from nilometer_plugins.processors.beup import Beup
from nilometer_plugins.processors.beup.paper import meta_distribution, posterior
from nilometer_plugins.processors.beup.regression import Regression
from nilometer_plugins.stats import curves
from nilometer_plugins.testing import conformance
from tests import rivers

TestPaper = pytest.mark.system(
    conformance(nilometer, Beup, options={"recipe": "paper"}, calibrated=False, step="day")
)

# Reggiani et al., Tables 1 to 3. The rows that they call τ and σ hold variances. B at day 2 repeats A by
# mistake in three months, and is left out here (NaN) or mended (April).
# Day and month; α, β, γ, τ²; a, b, c, d, σ²; A, B, C, D, T².
ROWS = """\
1 Jan 1.7470 -0.771 0 0.0107 0.72893 0.38736 -0.12435 0 0.010413 0.48505 0.94143 -0.43801 0 0.00693
1 Apr 1.6567 -0.67173 0 0.009852 0.61772 0.5725 -0.19624 0 0.007725 0.52992 0.81099 -0.34785 0 0.00663
1 Jul 1.6746 -0.68543 0 0.0066317 0.18364 0.88763 -0.13938 0 0.11756 0.01034 1.6622 -0.68269 0 0.00662
1 Oct 1.3987 -0.41366 -0.00027 0.016745 0.63067 0.046669 0.17073 0.002007 0.37243 0.02786 1.3728 -0.41115 -0.0003 0.01645
2 Jan 2.1832 -1.2477 0 0.051011 0.79367 0.34014 -0.14908 0 0.032016 0.63113 0.87493 -0.52863 0 0.02546
2 Apr 2.0286 -1.0681 0 0.037799 0.70006 0.50521 -0.21212 0 0.016355 0.75865 0.56793 -0.3399 0 0.017724
2 Jul 1.9987 -1.0267 0 0.028388 0.21535 0.60079 0.075413 0 0.2355 0.025815 nan -1.0229 0 0.02823
2 Oct 1.6169 -0.65337 -0.000457 0.048031 0.71037 0.0093302 0.15483 0.04282 0.34471 0.09248 nan -0.62477 -0.00438 0.044876
3 Jan 2.3722 -1.4874 0 0.12115 0.78832 0.50149 -0.3166 0 0.046071 0.78696 0.5059 -0.31549 0 0.04599
3 Apr 2.1655 -1.2332 0.000131 0.082193 0.76938 0.44434 -0.21827 0 0.017201 0.96026 0.13893 -0.1125 0 0.02147
3 Jul 2.1156 -1.1633 0 0.06101 0.30164 0.40702 0.18574 0 0.27702 0.065126 2.0475 -1.1526 0 0.05981
3 Oct 1.7147 -0.77533 0 0.090346 0.71616 -0.019476 0.18546 0.06965 0.32093 0.17617 1.5018 -0.71019 -0.0123 0.07895
4 Jan 0 0 0 0.99601 0.95738 0 0 0 0.076648 0.96361 0 0 0 0.077147
4 Apr 0 0 0 0.99481 0.98552 0 0 0 0.026348 0.98775 0 0 0 0.026407
4 Jul 0 0 0 0.99598 0.73495 0 0 0 0.42248 0.76213 0 0 0 0.4381
4 Oct 0 0 0 0.99018 0.71527 0 0 0.001833 0.46749 0.7271 0 0 -0.00133 0.47522
5 Jan 0 0 0 0.996 0.94157 0 0 0 0.10422 0.94993 0 0 0 0.10515
5 Apr 0 0 0 0.99481 0.97726 0 0 0 0.041209 0.98073 0 0 0 0.04135
5 Jul 0 0 0 0.99598 0.71942 0 0 0 0.44323 0.74739 0 0 0 0.46046
5 Oct 0 0 0 0.99018 0.70765 0 0 0.014182 0.47671 0.72047 0 0 -0.01021 0.48535
"""  # noqa: E501
TABLES = {row[:5]: np.array(row[5:].split(), float) for row in ROWS.splitlines()}
PAPER = {"recipe": "paper"}


@pytest.mark.parametrize("row", TABLES)
def test_tables_1_and_2_give_table_3(row):
    prior, likelihood, printed = np.split(np.array(TABLES[row]), [4, 9])
    assert np.nanmax(np.abs(posterior(prior, likelihood) - printed)) < (1.1e-3 if row == "1 Jan" else 1.5e-4)


def test_the_forecast_is_the_average_of_prior_times_likelihood():
    """Eqs. 5 and 15 by quadrature, with SciPy's own gamma fit as the marginal."""
    inputs = rivers.simulated(runs=370, members=5, told=1)
    options = PAPER | {"marginal": "gamma", "forecast_marginal": "observed"}
    issue = nilometer.forecast("beup", **inputs, options=options, probabilities=[0.02, 0.5, 0.9]).squeeze()
    gauge = inputs["observations"].squeeze()
    marginal = stats.gamma(*stats.gamma.fit(gauge[gauge.time.dt.month == 1].values, floc=0))

    def score(flow):
        return stats.norm.ppf(marginal.cdf(flow))

    latest, before = score(gauge.values[:-3:-1])
    eta = np.linspace(-8, 8, 8001)
    for lead in (0, 3):
        p = {
            name[6:]: float(each.sel(lead=lead)) for name, each in issue.items() if name.startswith("param_")
        }
        centre = p["prior_alpha"] * latest + p["prior_beta"] * before + p["prior_gamma"]
        prior = stats.norm.pdf(eta, centre, p["prior_variance"] ** 0.5)
        expected = (
            p["likelihood_a"] * eta
            + p["likelihood_b"] * latest
            + p["likelihood_c"] * before
            + p["likelihood_d"]
        )
        members = score(inputs["model"].values[-1, lead])
        mass = integrate.cumulative_trapezoid(
            prior * stats.norm.pdf(members, expected, p["likelihood_variance"] ** 0.5), eta, initial=0
        )
        reached = np.interp(
            score(issue["forecast_quantile"].sel(lead=lead)), eta, (mass / mass[:, -1:]).mean(axis=0)
        )
        assert reached == pytest.approx([0.02, 0.5, 0.9], abs=1e-3)
        assert (p["prior_alpha"] == 0) == (p["likelihood_b"] == 0) == (lead == 3)


def test_the_meta_distribution_is_the_mixtures_even_with_two_modes():
    centres = np.array([-0.3, -0.2, 0.0, 0.1, 1.4, 1.5, np.nan])
    curve = meta_distribution(centres[:, None, None], np.full((1, 1), 0.3))
    levels = np.array([0.001, 0.1, 0.5, 0.7, 0.99])
    quantiles = curves.value_at(curve, stats.norm.ppf(levels)[:, None, None])[:, 0]
    assert stats.norm.cdf(quantiles, centres[:-1], 0.3).mean(axis=1) == pytest.approx(levels, abs=0.01)


def test_the_prior_at_lobith_is_close_to_table_1(data):
    gauge = nilometer.read(data / "river/formats/rhine_lobith_daily_1901-2022.csv").sel(
        time=slice("1901", "2007")
    )
    run = (
        gauge[-5:]
        .rename(time="lead")
        .assign_coords(lead=range(5))
        .expand_dims(init=[np.datetime64("2008-01-01")])
    )
    issue = nilometer.forecast("beup", observations=gauge, model=run, options=PAPER).isel(init=0)
    for lead in range(3):
        alpha, beta, _, variance = TABLES[f"{lead + 1} Jan"][:4]
        assert issue["param_prior_alpha"][lead] == pytest.approx(alpha, abs=0.1)
        assert issue["param_prior_beta"][lead] == pytest.approx(beta, abs=0.1)
        assert issue["param_prior_variance"][lead] == pytest.approx(variance, rel=0.25)
    assert issue["param_prior_variance"][3:].values == pytest.approx(1, abs=0.05)


def test_the_direct_regression_recovers_a_perfect_single_run():
    inputs = rivers.simulated(runs=370)
    truth = inputs["observations"].reindex(time=inputs["model"]["init"].values).rename(time="init")
    model = truth.fillna(80.0).expand_dims(lead=[0], axis=1)
    options = PAPER | {"method": "direct", "forecast_marginal": "observed"}
    issue = nilometer.forecast("beup", observations=inputs["observations"], model=model, options=options)
    assert issue["param_posterior_a"].item() == pytest.approx(1, abs=1e-3)
    assert issue["forecast_mean"].item() == pytest.approx(80, rel=1e-3)


def test_a_net_inflow_that_is_often_negative_is_not_forced_into_a_positive_family():
    inputs = rivers.simulated(leads=2)
    positive = nilometer.forecast("beup", **inputs, options=PAPER | {"marginal": "empirical"})
    net = nilometer.forecast("beup", **{role: each - 130 for role, each in inputs.items()}, options=PAPER)
    assert (net["param_prior_marginal"] == 3).all()
    deciles = {"probability": [0.1, 0.5, 0.9]}
    np.testing.assert_allclose(
        net["forecast_quantile"].sel(deciles) + 130, positive["forecast_quantile"].sel(deciles), rtol=0.03
    )


def test_a_run_above_all_of_the_archive_is_flagged():
    inputs = rivers.simulated(leads=2)
    inputs["model"][-1, 1] *= 50
    flag = nilometer.forecast("beup", **inputs, options=PAPER)["flag"]
    assert flag.values.ravel().tolist() == [0, Flag.BEYOND_TRAINING_RANGE]


def test_runs_that_seem_to_be_in_other_units_draw_a_warning():
    inputs = rivers.simulated(runs=20, leads=1, stations=2, years=1)
    inputs["model"][..., 1] *= 35.3
    with pytest.warns(NilometerWarning, match="at 's1' differ more than 10-fold"):
        nilometer.fit("beup", **inputs, options=PAPER)


def test_a_month_without_runs_falls_back_on_the_prior():
    issue = nilometer.forecast("beup", **rivers.simulated(runs=100), options=PAPER)
    assert (issue["flag"] & Flag.FALLBACK_USED).all()
    np.testing.assert_array_equal(issue["forecast_quantile"], issue["prior_quantile"])


def test_the_residual_checks_tell_good_residuals_from_bad():
    x, noise = np.random.default_rng(0).standard_normal((2, 4000))
    residuals = np.stack(
        [noise, np.convolve(noise, [1, 1], "same"), noise * np.exp(x / 2), np.exp(noise)], -1
    )
    checks = Regression.of((x[:, None] + residuals)[:, None, None], [x[:, None, None, None]]).checks(
        np.arange(4000)
    )[:, 0]
    assert checks[:, 0] == pytest.approx([0, 0, 1], abs=0.05)
    assert checks[0, 1] == pytest.approx(0.5, abs=0.05)
    assert checks[1, 2] > 0.4
    assert checks[2, 3] < 0.85


def test_the_papers_options_are_refused_for_the_default():
    with pytest.raises(NilometerError, match='set recipe = "paper"'):
        nilometer.forecast("beup", **rivers.simulated(runs=5), options={"method": "direct"})
