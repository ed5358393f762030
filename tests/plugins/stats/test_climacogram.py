import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.hk import estimator_figures
from nilometer_plugins.api import NilometerError
from nilometer_plugins.stats import fgn
from nilometer_plugins.stats.climacogram import climacogram, lssd, lsv


def test_the_climacogram_uses_whole_blocks_only():
    found = climacogram([1, 3, np.nan, 5, 6, 8, 10, 14, 99], [2])
    assert found.blocks == 3
    assert found.std == pytest.approx(np.std([2, 7, 12], ddof=1))
    with pytest.raises(NilometerError, match="from 1 to 3"):
        climacogram([1, 2, 3], [4])


def test_the_expected_climacogram_is_the_mean_of_simulated_ones():
    found = climacogram(fgn.simulate(0.9, 100, 4000, np.random.default_rng(0)))
    assert (found.std**2).mean(axis=1) == pytest.approx(found.expected(0.9)[:, 0] ** 2, rel=0.03)


@pytest.mark.parametrize("estimator", [lssd, lsv])
def test_the_estimate_minimises_the_error_of_the_thesis(estimator):
    values = fgn.simulate(0.85, 300, 1, np.random.default_rng(1))[:, 0]
    values /= values.std(ddof=1)
    k = np.arange(1, 31)
    m = 300 // k
    s = np.array([values[: each * (300 // each)].reshape(-1, each).sum(axis=1).std(ddof=1) for each in k])

    def error(point):
        sigma, h = point
        if estimator is lssd:  # eq. 3.13
            terms = np.log(sigma * k**h * np.sqrt((m - m ** (2 * h - 1)) / (m - 0.5)) / s) ** 2 / k**2
        else:  # eq. 3.23
            terms = ((m - m ** (2 * h - 1)) / (m - 1) * k ** (2 * h) * sigma**2 - s**2) ** 2 / k**6
        return terms.sum() + h**51 / 51

    best = minimize(error, [1, 0.7], method="Nelder-Mead", bounds=[(0.1, 9), (0.1, 0.99)], tol=1e-8).x
    found = estimator(1000 * values + 7)
    assert [found.sigma / 1000, found.hurst] == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("estimator", [lssd, lsv])
def test_gaps_are_passed_over_and_hopeless_series_are_nan(estimator):
    rng = np.random.default_rng(2)
    values = fgn.simulate(0.75, 1000, 60, rng)
    values[rng.random(1000) < 0.1], values[:, 0], values[:, 1], values[12:, 2] = np.nan, np.nan, 0.1, np.nan
    hurst = estimator(values).hurst
    assert np.isnan(hurst[:3]).all()
    assert hurst[3:].mean() == pytest.approx(0.75, abs=0.02)


def test_table_3_2_of_the_thesis():
    assert [figure for figure in estimator_figures(0.9, count=60, seed=0) if not figure.met] == []
