import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.optimize import minimize_scalar
from statsmodels.datasets import nile

import nilometer
from nilometer import NilometerError
from nilometer_plugins.stats import fgn


def dense(hurst, length):
    """Eq. 7 of Del Rio Amador and Lovejoy (2019), as printed."""
    k = np.arange(length, dtype=float)
    return toeplitz(((k + 1) ** (2 * hurst) + abs(k - 1) ** (2 * hurst) - 2 * k ** (2 * hurst)) / 2)


def dense_regression(values, hurst, design):
    kept = np.isfinite(values)
    r, x, y = dense(hurst, len(values))[np.ix_(kept, kept)], design[kept], values[kept]
    information = x.T @ np.linalg.solve(r, x)
    beta = np.linalg.solve(information, x.T @ np.linalg.solve(r, y))
    e = y - x @ beta
    return e @ np.linalg.solve(r, e), np.linalg.slogdet(r)[1], np.linalg.slogdet(information)[1], beta


def dense_hurst(values):
    def cost(hurst):
        squares, determinant, *_ = dense_regression(values, hurst, np.ones((len(values), 1)))
        return determinant + np.isfinite(values).sum() * np.log(squares)

    return minimize_scalar(cost, bounds=(0.01, 0.999), method="bounded", options={"xatol": 1e-7}).x


def test_the_nile_at_aswan_has_the_estimates_of_dense_algebra():
    best = fgn.fit(nile.load().data["volume"])
    assert best.hurst == pytest.approx(0.805379, abs=1e-6)
    assert (best.mu, best.sigma) == pytest.approx((928.1998, 170.8758), abs=1e-3)


def test_the_nile_minima_have_the_estimates_of_dense_algebra(data):
    best = fgn.fit(nilometer.read(data / "climate/stations/nile_minima_622-1284.DERIVED.csv").values)
    assert best.hurst == pytest.approx(0.83146, abs=1e-5)
    assert (best.mu, best.sigma) == pytest.approx((1149.88, 89.144), abs=5e-3)


@given(st.integers(8, 200), st.floats(0.01, 0.999), st.sampled_from([0, 0.02, 0.4]), st.integers(0, 99))
def test_the_regression_equals_dense_algebra_with_any_gaps(length, hurst, missing, seed):
    rng = np.random.default_rng(seed)
    regressors = np.column_stack([np.linspace(0, 1, length), rng.standard_normal(length)])
    values = 50 + fgn.simulate(np.linspace(0.2, 0.95, 9), length, 9, rng) + 3 * regressors[:, :1]
    values[rng.permutation(length)[: int(missing * (length - 6))], 1:] = np.nan
    values[rng.integers(length), 2] = np.nan
    found = fgn.likelihood(values, regressors).at(hurst)
    for series in range(3):
        design = np.column_stack([np.ones(length), regressors])
        squares, determinant, information, beta = dense_regression(values[:, series], hurst, design)
        assert found.squares[series] == pytest.approx(squares, rel=1e-5)
        assert found.log_determinant[series] == pytest.approx(determinant, abs=1e-4)
        assert found.log_information[series] == pytest.approx(information, abs=1e-4)
        assert found.coefficients[:, series] == pytest.approx(beta, abs=1e-4)


def test_the_maximum_is_that_of_a_search_series_by_series():
    rng = np.random.default_rng(1)
    values = fgn.simulate([0.03, 0.2, 0.5, 0.7, 0.9, 0.99, 0.8, 0.8], 211, 8, rng)
    values[:, 6] = values[:, 6].cumsum()  # a random walk, at the upper bound
    values[rng.random(211) < 0.2, 7] = np.nan
    assert fgn.fit(values).hurst == pytest.approx([dense_hurst(each) for each in values.T], abs=1e-5)


def test_the_restricted_likelihood_gives_the_known_posterior_of_the_nile():
    grid = np.linspace(0.0005, 0.9995, 1000)
    log = fgn.likelihood(nile.load().data[["volume"]].to_numpy()).profile(grid, restricted=True)[0]
    assert np.average(grid, weights=np.exp(log - log.max())) == pytest.approx(0.8358, abs=1e-4)


def test_constant_empty_and_short_series_are_nan_and_leave_the_others_alone():
    values = fgn.simulate(0.7, 60, 4, np.random.default_rng(2))
    values[:, 1], values[:, 2], values[2:, 3] = 0.1, np.nan, np.nan
    best = fgn.fit(values)
    assert np.isnan([best.mu[1:], best.sigma[1:], best.hurst[1:]]).all()
    assert best.hurst[0] == pytest.approx(fgn.fit(values[:, 0]).hurst, abs=1e-9)
    assert np.isnan(fgn.fit([]).hurst)


@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1.0), (0.0, 1e-12), (-3.0, -1e12)])
def test_estimates_follow_a_change_of_units(shift, scale):
    values = fgn.simulate(0.8, 100, 6, np.random.default_rng(3)).reshape(100, 2, 3)
    before, after = fgn.fit(values), fgn.fit(shift + scale * values)
    assert after.hurst == pytest.approx(before.hurst, abs=1e-7)
    assert after.sigma == pytest.approx(abs(scale) * before.sigma, rel=1e-6)


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.95])
def test_simulations_have_the_covariance_of_fgn(hurst):
    draws = fgn.simulate(hurst, 9, 100_000, np.random.default_rng(4))
    assert draws @ draws.T / 100_000 == pytest.approx(dense(hurst, 9), abs=0.015)


def test_the_autocorrelation_keeps_its_digits_at_long_lags():
    assert fgn.autocorrelation(0.9, 1e9) == pytest.approx(0.9 * 0.8 * 1e9**-0.2, rel=1e-6)  # eq. 8


def test_the_spectrum_transforms_to_the_autocorrelation():
    frequency = (np.arange(20_000) + 0.5) / 20_000
    lagged = [np.mean(fgn.spectrum(0.3, frequency) * np.cos(2 * np.pi * k * frequency)) for k in range(4)]
    assert lagged == pytest.approx(dense(0.3, 4)[0], abs=1e-6)


@pytest.mark.parametrize("series", [3, 40])
def test_conditioning_equals_dense_algebra_with_a_memory_for_each_lead(series):
    rng = np.random.default_rng(5)
    hurst, ahead, memory = rng.uniform(0.1, 0.99, series), np.array([1, 2, 6]), np.array([5, 20, 80])
    values = fgn.simulate(hurst, 50, series, rng)
    values[[30, 46, 49], 1] = np.nan
    mean, covariance = fgn.condition(values, hurst, ahead, memory)
    for each in range(3):
        r, errors = dense(hurst[each], 56), np.eye(56)[49 + ahead]
        for lead in range(3):
            used = np.flatnonzero(np.isfinite(values[:, each]) & (np.arange(50) >= 49 - memory[lead]))
            weights = np.linalg.solve(r[np.ix_(used, used)], r[used, 49 + ahead[lead]])
            errors[lead, used] = -weights
            assert mean[lead, each] == pytest.approx(weights @ values[used, each], abs=1e-7)
        assert covariance[each] == pytest.approx(errors @ r @ errors.T, abs=1e-7)


def test_with_no_past_the_forecast_is_the_prior():
    mean, covariance = fgn.condition(np.full((5, 2), np.nan), [0.8, np.nan], [1, 2])
    assert (mean[:, 0] == 0).all()
    assert covariance[0] == pytest.approx(dense(0.8, 2))
    assert np.isnan(mean[:, 1]).all()


def test_memory_22_is_the_first_with_95_percent_of_the_skill():
    assert fgn.memory_needed(0.75, 3) == 22  # the paper's Fig. 2
    assert fgn.skill(0.75, 3, 21) < 0.95 * fgn.skill(0.75, 3, 500) < fgn.skill(0.75, 3, 22)
    assert fgn.skill(0.75, [1, 4], 0) == pytest.approx(dense(0.75, 5)[0, [1, 4]] ** 2)
    assert fgn.memory_needed(0.5, 3) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fgn.autocorrelation(-0.1, 1), "add 1 to a fluctuation exponent"),
        (lambda: fgn.simulate(0.7, 0, 1, np.random.default_rng(0)), "at least one value"),
        (lambda: fgn.skill(0.7, 0, 10), "at least 1 step ahead"),
        (lambda: fgn.skill(0.7, 1, 10_000), "shorter `memory`"),
        (lambda: fgn.memory_needed(0.7, 1, share=95), "at most 1"),
        (lambda: fgn.fit(np.arange(300_000)), "Average it"),
    ],
)
def test_bad_arguments_are_refused_with_the_mend(call, message):
    with pytest.raises(NilometerError, match=message):
        call()
