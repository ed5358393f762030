import numpy as np
import pytest
from scipy import stats

from nilometer_plugins.api import Mixture
from nilometer_plugins.stats import bayes, fgn

CORRELATIONS = {
    bayes.HurstKolmogorov(): fgn.correlation_matrix,
    bayes.Markov(): lambda phi, times: phi ** np.abs(times[:, None] - times),
}


def dense(values, dependence, ahead):
    """Eqs. 4.5-4.7 and 4.15-4.17 on a fine grid: the parameter, its weight, and the t of the mean of `ahead`."""
    times = np.flatnonzero(np.isfinite(values))
    x, n = values[times], len(times)
    least, greatest = dependence.limits
    rows = []
    for parameter in least + (greatest - least) * (np.arange(1000) + 0.5) / 1000:
        whole = CORRELATIONS[dependence](parameter, np.append(times, len(values) - 1 + ahead))
        inverse = np.linalg.inv(whole[:n, :n])
        information, mean = inverse.sum(), (inverse @ x).sum() / inverse.sum()
        squares = (x - mean) @ inverse @ (x - mean)
        cross = whole[n:, :n].mean(axis=0)
        weights = cross @ inverse
        variance = whole[n:, n:].mean() - weights @ cross + (1 - weights.sum()) ** 2 / information
        weight = np.sqrt(np.linalg.det(inverse) / information) * squares ** (-(n - 1) / 2)
        rows.append((parameter, weight, mean + weights @ (x - mean), np.sqrt(squares / (n - 1) * variance)))
    parameter, weight, location, scale = np.array(rows).T
    return parameter, weight / weight.sum(), stats.t(n - 1, location, scale)


@pytest.mark.parametrize("dependence", CORRELATIONS)
@pytest.mark.parametrize("hurst", [0.15, 0.97])
def test_six_nodes_give_the_forecast_of_a_thousand_for_a_short_series_with_gaps(dependence, hurst):
    values = fgn.simulate(hurst, 24, 1, np.random.default_rng(0)) + 5
    values[[0, 4, 9, 10, 23]] = np.nan
    ahead, levels = np.arange(1, 11), np.array([0.01, 0.3, 0.95])
    posterior, marginals = bayes.infer(values, dependence)
    paths = bayes.Future.after(values, posterior, dependence, ahead).distribution()
    quantiles = paths.combine(np.full((1, 10), 0.1), 0.0, None).ppf(levels[:, None, None])
    parameter, weight, student = dense(values[:, 0], dependence, ahead)
    assert student.cdf(quantiles[:, 0]) @ weight == pytest.approx(levels, abs=5e-4)
    assert marginals["parameter"].mean == pytest.approx(weight @ parameter, abs=1e-4)


def test_the_quick_quantiles_are_those_of_any_mixture():
    rng = np.random.default_rng(0)
    location = rng.normal(size=(3, 1, 40)) * np.geomspace(0.01, 30, 40)
    mixture = bayes.StudentMixture(
        location, rng.uniform(0.2, 3, (3, 40, 1, 1)), np.full(40, 9.0), np.full((3, 40), 1 / 3)
    )
    levels = np.array([0.001, 0.4, 0.99])[:, None, None]
    assert mixture.ppf(levels) == pytest.approx(Mixture.ppf(mixture, levels), abs=1e-6)


def test_a_bounded_posterior_is_what_the_gibbs_sampler_of_the_thesis_gives():
    rng = np.random.default_rng(0)
    values = np.abs(fgn.simulate(0.9, 12, 1, rng))
    inverse, x = np.linalg.inv(fgn.correlation_matrix(0.9, np.arange(12))), values[:, 0]
    mean, variance = (inverse @ x).sum() / inverse.sum(), np.ones(20_000)
    for _ in range(6):  # eqs. 4.9-4.10
        spread = np.sqrt(variance / inverse.sum())
        mu = mean + spread * stats.norm.ppf(rng.uniform(stats.norm.cdf(-mean / spread), 1))
        variance = (((x - mu[:, None]) @ inverse) * (x - mu[:, None])).sum(axis=1) / rng.chisquare(
            12, len(mu)
        )
    _, marginals = bayes.infer(values, bayes.HurstKolmogorov(), known=0.9, lower=0.0)
    assert mu.mean() > mean + 0.05
    assert marginals["mu"].mean == pytest.approx(mu.mean(), abs=0.01)
    assert marginals["sigma"].mean == pytest.approx(np.sqrt(variance).mean(), rel=0.01)


def test_gibbs_chains_give_the_truncated_normal_that_plain_rejection_does():
    rng, covariance = np.random.default_rng(0), fgn.correlation_matrix(0.85, np.arange(5))
    free = rng.multivariate_normal(np.zeros(5), covariance, 400_000)
    kept = free[((free > 0.5) & (free < 2.5)).all(axis=1)]
    draws, rhat = bayes.truncated_normal(np.zeros((8000, 5)), covariance, 0.5, 2.5, rng)
    assert 1 < rhat < bayes.MOST_RHAT
    assert draws.mean(axis=0) == pytest.approx(kept.mean(axis=0), abs=0.025)
    assert np.cov(draws.T) == pytest.approx(np.cov(kept.T), abs=0.015)


def test_a_bound_far_in_the_tail_is_sampled_without_loss_of_digits():
    draws, _ = bayes.truncated_normal(np.zeros((4000, 1)), np.eye(1), 12, np.inf, np.random.default_rng(0))
    assert draws.mean() == pytest.approx(stats.truncnorm(12, np.inf).mean(), abs=0.005)
