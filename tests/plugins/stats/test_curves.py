import numpy as np
import pytest
from scipy import stats

from nilometer_plugins.stats import curves, nqt

RNG = np.random.default_rng(0)


def test_a_curve_reads_both_ways_even_beyond_its_knots():
    curve = np.cumsum(RNG.gamma(1, 1, (len(curves.KNOTS), 3, 2)), axis=0)
    scores = np.linspace(-7, 7, 99)[:, None, None]
    values = curves.value_at(curve, scores)
    np.testing.assert_allclose(curves.score_of(curve, values), scores + 0 * values, atol=1e-8)
    assert curves.value_at(curve, 0.7)[1, 1] == pytest.approx(np.interp(0.7, curves.KNOTS, curve[:, 1, 1]))


def test_a_samples_curve_is_hazens_quantile_and_passes_its_extremes():
    sample = RNG.gamma(2, 1, (30, 3))
    sample[20:, 1], sample[:, 2] = np.nan, np.nan
    curve = curves.of_sample(sample)
    expected = np.nanquantile(sample[:, :2], stats.norm.cdf(curves.KNOTS[20:41]), axis=0, method="hazen")
    np.testing.assert_allclose(curve[20:41, :2], expected)
    assert curve[-1, 0] > sample[:, 0].max()
    assert np.isnan(curve[:, 2]).all()


def test_the_ks_test_finds_each_family_and_its_scores_are_normal():
    transform = curves.FourthRoot(np.full(4, 10.0))
    levels = (np.arange(5000) + 0.5) / 5000
    families = [stats.gamma(5, scale=20).ppf, stats.weibull_min(4, scale=100).ppf]
    log_weibull = 0.1 * np.expm1(stats.weibull_min(6, scale=7).ppf(levels))
    flows = np.stack([*(ppf(levels) for ppf in families), log_weibull, 0 * levels], axis=1)
    curve, chosen = nqt.marginal(flows, transform, "test")
    assert tuple(nqt.FAMILIES[each] for each in chosen) == ("gamma", "weibull", "log-weibull", "empirical")
    scores = nqt.scores(curve, transform.forward(flows))
    assert np.abs(scores[50:-50, :3] - stats.norm.ppf(levels[50:-50, None])).max() < 0.02
