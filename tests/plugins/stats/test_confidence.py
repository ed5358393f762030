import numpy as np
import pytest
from scipy import stats

from benchmarks.hk import interval_figures
from nilometer_plugins.api import NilometerError
from nilometer_plugins.stats import fgn
from nilometer_plugins.stats.confidence import hurst_interval, interval, quantile_interval


def normal_fit(values):
    masked = np.ma.masked_invalid(values)
    return np.stack(
        [np.ma.filled(part, np.nan) for part in (masked.mean(axis=0), masked.std(axis=0, ddof=1))]
    )


def normal_ppf(p, parameters):
    return parameters[0] + parameters[1] * stats.norm.ppf(p)


def test_the_interval_of_an_exponential_scale_is_the_exact_one():
    def resample(scale, rng):
        return scale[:, None] * rng.standard_exponential((10, 100_000)).mean(axis=0)

    found = interval(resample, 2.0)
    exact = 2.0 / stats.gamma(10, scale=1 / 10).ppf([0.975, 0.025])  # eq. 2.48
    assert [found.lower, found.upper] == pytest.approx(exact, rel=0.01)


def test_intervals_of_normal_quantiles_are_close_to_the_noncentral_t():
    sample = np.random.default_rng(0).normal(5, 2, 30)
    probabilities = np.array([0.1, 0.5, 0.99])
    found = quantile_interval(sample, probabilities, normal_fit, normal_ppf, draws=40_000)
    pivot = stats.nct(29, stats.norm.ppf(probabilities) * np.sqrt(30))
    lower, upper = sample.mean() + sample.std(ddof=1) * pivot.ppf([[0.025], [0.975]]) / np.sqrt(30)
    assert np.abs(found.lower - lower).max() < 0.06
    assert np.abs(found.upper - upper).max() < 0.06


def test_each_site_gets_the_interval_that_it_has_alone():
    sample = np.random.default_rng(1).normal(size=(30, 4))
    sample[10:, 1], sample[:, 2], sample[:, 3] = np.nan, np.nan, 7.0
    found = quantile_interval(sample, [0.9], normal_fit, normal_ppf)
    alone = quantile_interval(sample[:, 1], [0.9], normal_fit, normal_ppf)
    assert found.upper[0, 1] == pytest.approx(alone.upper[0])
    width = (found.upper - found.lower)[0] / normal_fit(sample)[1].clip(1e-9)
    assert width[1] > 1.5 * width[0]
    assert np.isnan(width[2:]).all()


def test_percentages_are_refused():
    with pytest.raises(NilometerError, match=r"give 0\.95"):
        quantile_interval(np.arange(9.0), [0.9], normal_fit, normal_ppf, confidence=95)
    with pytest.raises(NilometerError, match="return period"):
        quantile_interval(np.arange(9.0), [100], normal_fit, normal_ppf)


def test_table_2_2_of_the_thesis():
    _, *figures = interval_figures(count=2000, draws=3000)  # the first case is judged against theory instead
    assert [figure for figure in figures if not figure.met] == []


def test_the_limits_for_hurst_are_the_values_that_would_only_just_give_the_estimate():
    rng = np.random.default_rng(0)
    found = hurst_interval(fgn.simulate(0.7, 150, 1, rng)[:, 0], confidence=0.9)
    for limit, share in ((found.lower, 0.95), (found.upper, 0.05)):
        assert (fgn.fit(fgn.simulate(limit, 150, 2000, rng)).hurst < found.estimate).mean() == pytest.approx(
            share, abs=0.025
        )
    assert np.isnan(hurst_interval(np.ones(50)).lower)
