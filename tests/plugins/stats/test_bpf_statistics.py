import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from nilometer_plugins.stats import fgn
from nilometer_plugins.stats.bayes import HurstKolmogorov
from nilometer_plugins.stats.bpf import evidence
from nilometer_plugins.stats.bpf.bivariate import Bivariate, correlation, greatest_correlation
from nilometer_plugins.stats.bpf.hypotheses import Hypothesis
from nilometer_plugins.stats.bpf.linear import Likelihood

PRIOR = np.linspace(1, 2, 6), 4 * fgn.correlation_matrix(0.8, np.arange(6))
OUTPUT = np.array([3.0, 1, 4, 1, 5, 9])


def likelihood(*parameters):
    return Likelihood(*map(np.array, parameters))


def test_the_gain_form_is_equations_31_and_32():
    (a, b, noise), precision = (-0.7, 2.0, 1.3), np.linalg.inv(PRIOR[1])
    expected = np.linalg.inv(precision + (a / noise) ** 2 * np.eye(6))
    mean, covariance = likelihood(a, b, noise).update(*PRIOR, OUTPUT)
    np.testing.assert_allclose(covariance, expected)
    np.testing.assert_allclose(mean, expected @ (precision @ PRIOR[0] + a / noise**2 * (OUTPUT - b)))


def test_the_limits_hold_exactly():
    with np.errstate(all="raise"):
        for noise in (0.0, 1.0):
            np.testing.assert_equal(likelihood(0.0, 1.0, noise).update(*PRIOR, OUTPUT), PRIOR)
            assert (
                likelihood(0.0, 1.0, noise).sufficiency == likelihood(0.0, 1.0, noise).informativeness(2) == 0
            )
        perfect = likelihood(2.0, 1.0, 0.0)
        np.testing.assert_equal(perfect.update(*PRIOR, OUTPUT), ((OUTPUT - 1) / 2, np.zeros((6, 6))))
        assert (perfect.sufficiency, perfect.informativeness(2)) == (np.inf, 1)


@pytest.mark.parametrize(
    ("a", "noise", "sufficiency", "score"),
    [
        (-0.05, 0.54, 0.08, 0.16),
        (0.99, 1.11, 0.89, 0.86),
        (1.07, 0.97, 1.11, 0.91),
        (-0.02, 1.90, 0.01, 0.02),
        (-0.06, 1.95, 0.03, 0.06),
    ],
)
def test_table_3_follows_within_its_rounding(a, noise, sufficiency, score):
    low, high = (likelihood(abs(a) + half, 0.0, noise - half) for half in (-0.005, 0.005))
    assert low.sufficiency - 0.005 <= sufficiency <= high.sufficiency + 0.005
    assert low.informativeness(1.93) - 0.005 <= score <= high.informativeness(1.93) + 0.005


def test_without_persistence_the_bivariate_process_is_the_normal_linear_processor():
    process = Bivariate(np.array([3.0, 5]), np.array([1.5, 2]), np.array([0.5, 0.5]), 0.6)
    equivalent = process.likelihood
    # Eqs. 5.39-5.41.
    assert (equivalent.slope, equivalent.noise**2, equivalent.intercept) == pytest.approx((0.45, 1.44, 0.75))
    found = process.predict(OUTPUT, np.array([4.0, 7]), np.arange(2, 6))
    for part, expected in zip(
        found, equivalent.update(np.full(4, 5.0), 4 * np.eye(4), OUTPUT[2:]), strict=True
    ):
        np.testing.assert_allclose(part, expected, atol=1e-12)


def test_without_correlation_it_is_the_univariate_forecast():
    past = np.array([4.0, np.nan, 7])
    mean, covariance = Bivariate(np.array([3.0, 5]), np.array([1.5, 2]), np.array([0.6, 0.85]), 0.0).predict(
        OUTPUT, past, np.arange(3, 6)
    )
    departure, alone = fgn.condition(past[:, None] - 5, 0.85, [1, 2, 3])
    np.testing.assert_allclose(mean, 5 + departure[:, 0])
    np.testing.assert_allclose(covariance, 4 * alone[0])


def test_the_constraint_is_where_the_covariance_stops_being_one():
    hurst, times = np.array([0.55, 0.95]), np.arange(150)
    assert greatest_correlation(0.7, 0.7) == pytest.approx(1)
    within, beyond = (
        correlation(hurst, share * greatest_correlation(*hurst), times, times) for share in (1, 1.1)
    )
    assert np.linalg.eigvalsh(within)[0] > 0 > np.linalg.eigvalsh(beyond)[0]


def test_the_bivariate_estimate_maximises_the_full_likelihood():
    times = np.arange(40)
    root = np.linalg.cholesky(correlation(np.array([0.6, 0.8]), 0.6, times, times))
    pair = (root @ np.random.default_rng(3).standard_normal(80)).reshape(2, 40) * [[3], [0.5]] + 7
    found = Bivariate.fit(*pair)

    def cost(point):
        sigma = np.repeat(point[3:], 40)
        covariance = correlation(point[:2], point[2], times, times) * np.outer(sigma, sigma)
        return -multivariate_normal(np.repeat(found.mu, 40), covariance).logpdf(pair.ravel())

    start = np.array([*found.hurst, found.rho, *found.sigma])
    polished = minimize(cost, start, method="L-BFGS-B", bounds=np.outer(start, [0.97, 1.03]))
    assert cost(start) - polished.fun < 1e-5
    assert 0.3 < found.rho < greatest_correlation(*found.hurst)


def test_evidence_and_prediction_agree_with_a_dense_normal():
    rng, past, future = np.random.default_rng(0), np.delete(np.arange(30), 7), np.array([30, 33])
    path, departures, values = rng.normal(size=34), rng.normal(size=(34, 3)), rng.normal(size=34)
    record = evidence.Record(
        evidence.Noise.of(HurstKolmogorov(), np.array([0.6, 0.9]), past, future),
        values[None],
        np.ones((1, 1)),
    )
    regression = evidence.Regression(
        record, Hypothesis(np.ones(1), path[None], departures[None]), np.arange(1)
    )

    def dense(hurst, sigma):
        return 1e4 + departures @ departures.T + sigma**2 * fgn.correlation_matrix(hurst, np.arange(34))

    whole, other = dense(0.9, evidence.SIGMAS[85]), dense(0.6, evidence.SIGMAS[75])
    one, two = (
        multivariate_normal(path[past], each[np.ix_(past, past)]).logpdf(values[past])
        for each in (whole, other)
    )
    density = regression.log_evidence()
    assert density[1, 0, 85] - density[0, 0, 75] == pytest.approx(one - two, abs=1e-3)
    mean, covariance = regression.predict((density == density[1, 0, 85]).astype(float))
    gain = np.linalg.solve(whole[np.ix_(past, past)], whole[np.ix_(past, future)]).T
    np.testing.assert_allclose(mean[0], path[future] + gain @ (values - path)[past], atol=1e-3)
    np.testing.assert_allclose(covariance[0], (whole[future] - gain @ whole[past])[:, future], atol=1e-3)
