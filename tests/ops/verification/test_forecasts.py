import numpy as np
import pytest
import scores.probability
import xarray as xr
from scipy import stats

from nilometer.verification.forecasts import Members, Quantiles
from nilometer.verification.terms import transform_below
from tests.ops.verification.simulated import LEVELS

EVEN = (np.arange(2000) + 0.5) / 2000


def table(ppf, cases, levels=LEVELS):
    return Quantiles(levels, ppf(levels)[:, None, None] * np.ones((cases, 1)))


def crps_by_quadrature(ppf, observed):
    """Twice the mean pinball loss."""
    error = ppf(EVEN)[:, None] - observed
    return 2 * (((error > 0) - EVEN[:, None]) * error).mean(axis=0)


@pytest.mark.parametrize("levels", [LEVELS, np.array([0.1, 0.5, 0.9]), np.array([0.6, 0.7])])
def test_a_gaussian_is_exact_from_any_quantiles(levels):
    z = np.array([-30, -7.5, -3, -0.4, 0, 1.1, 6, 12])[:, None]
    form = table(stats.norm(5, 2).ppf, len(z), levels)
    closed_form = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    np.testing.assert_allclose(form.crps(5 + 2 * z), closed_form, atol=1e-8)
    np.testing.assert_allclose(form.transform(5 + 2 * z), [stats.norm.cdf(z)] * 2, atol=1e-8)
    np.testing.assert_allclose([form.mean[0, 0], form.variance[0, 0]], [5, 4])
    np.testing.assert_allclose(form.quantile(0.975), stats.norm(5, 2).ppf(0.975))


@pytest.mark.parametrize(
    ("ppf", "tolerance"),
    [
        (stats.gamma(0.5).ppf, 0.002),
        (stats.lognorm(1).ppf, 0.002),
        (stats.t(3).ppf, 0.002),
        (lambda p: np.maximum(stats.norm.ppf(p) + 0.12, 0), 0.002),
        (lambda p: stats.gamma(0.8).ppf(np.maximum(p - 0.65, 0) / 0.35), 0.002),
        (lambda p: np.quantile([0.3, 1, 1.2, 2.9, 7], p), 0.002),
        (lambda p: np.quantile([0.3, 1, 1.2, 2.9, 7], p, method="inverted_cdf"), 0.03),
    ],
    ids=["gamma", "lognormal", "t", "censored", "mostly dry", "five members", "five steps"],
)
def test_mean_crps_of_other_shapes_is_close(ppf, tolerance):
    observed = ppf(EVEN[2::5])
    found = table(ppf, len(observed)).crps(observed[:, None]).mean()
    assert found == pytest.approx(crps_by_quadrature(ppf, observed).mean(), rel=tolerance)


@pytest.mark.parametrize("dry", [0.15, 0.45, 0.65, 0.85])
def test_a_reliable_forecast_with_a_point_mass_has_a_flat_pit(dry):
    def ppf(p):
        return stats.gamma(1.5).ppf(np.maximum(p - dry, 0) / (1 - dry))

    # Quantiles 0.1 apart leave the size of the mass unsure by 0.05 here; it is found to half of that.
    edges = np.arange(11) / 10
    transform = table(ppf, len(EVEN)).transform(ppf(EVEN)[:, None])
    np.testing.assert_allclose(transform_below(transform, edges).mean(axis=(1, 2)), edges, atol=0.025)


def test_a_point_forecast_scores_its_absolute_error():
    form = table(lambda p: 0 * p + 3, 4)
    np.testing.assert_allclose(form.crps(np.array([[1], [3], [7], [np.nan]]))[:, 0], [2, 0, 4, np.nan])


def test_missing_members_are_not_counted():
    members, observed = np.array([1, 3, np.nan])[:, None, None], np.array([[2.0]])
    assert Members(members, fair=True).crps(observed) == 0
    assert Members(members).crps(observed) == 0.5


@pytest.mark.parametrize("method", ["ecdf", "fair"])
def test_ensemble_crps_agrees_with_the_scores_library(method):
    random = np.random.default_rng(1)
    members, observed = random.gamma(1, size=(7, 20, 3)), random.gamma(1, size=(20, 3))
    members[2:][random.random((5, 20, 3)) < 0.3] = np.nan
    members[:, :, 2] = np.nan
    expected = scores.probability.crps_for_ensemble(
        xr.DataArray(members, dims=("member", "init", "site")),
        xr.DataArray(observed, dims=("init", "site")),
        "member",
        method=method,
        preserve_dims="all",
    )
    np.testing.assert_allclose(Members(members, method == "fair").crps(observed), expected)


def test_a_small_reliable_ensemble_with_ties_has_a_flat_pit():
    draws = np.maximum(np.random.default_rng(0).standard_normal((5, 20_000, 1)), 0)
    edges = np.arange(11) / 10
    found = transform_below(Members(draws[1:]).transform(draws[0]), edges).mean(axis=(1, 2))
    np.testing.assert_allclose(found, edges, atol=0.01)
