from typing import get_args

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

from nilometer_plugins.stats.kernels import Kernel, Selector, Spliced, bandwidth
from nilometer_plugins.stats.marginals import GEV

SAMPLE = np.random.default_rng(3).gamma(4.0, 1.0, 30)
STANDARD = SAMPLE / SAMPLE.std(ddof=1)


def criterion(selector, h, x=STANDARD):
    """By the definitions: the estimate and its derivatives on a grid, and sums over pairs."""
    n, grid = len(x), np.linspace(x.min() - 8, x.max() + 8, 3000)
    u, t = ((x[:, None] - x) / h)[~np.eye(n, dtype=bool)], (grid[:, None] - x) / h
    phi, alone = stats.norm.pdf(u), 1 / (2 * np.sqrt(np.pi) * n * h)
    if selector == "mlcv":
        return -np.log(phi.reshape(n, -1).mean(axis=1) / h).mean()
    if selector == "mise":
        smoothed = stats.norm.pdf(grid - x.mean(), scale=np.hypot(1, h))
        return alone + trapezoid((smoothed - stats.norm.pdf(grid - x.mean())) ** 2 - smoothed**2 / n, grid)
    if selector == "bcv":
        curvature = trapezoid((((t**2 - 1) * stats.norm.pdf(t)).mean(axis=1) / h**3) ** 2, grid)
        return alone + h**4 / 4 * (curvature - 3 / (8 * np.sqrt(np.pi) * n * h**5)) * n / (n - 1)
    square = alone + (trapezoid((stats.norm.pdf(t).mean(axis=1) / h) ** 2, grid) - alone) * n / (n - 1)
    second, fourth = (u**2 - 1) * phi, (u**4 - 6 * u**2 + 3) * phi
    terms = {"ucv": 2 * phi, "mcv": phi + second / 2, "ccv": phi + second / 2 - fourth / 8}
    return square - terms.get(selector, 2 * phi * (abs(u) > 1 / (n * h))).mean() / h


@pytest.mark.parametrize("selector", ["mise", "mlcv", "ucv", "bcv", "ccv", "mcv", "tcv"])
def test_a_bandwidth_minimises_its_criterion(selector):
    tried = np.geomspace(0.1, 1 if selector == "ccv" else 2, 40) * 1.1439 * 30**-0.2
    found = bandwidth(STANDARD[:, None], selector).item()
    assert criterion(selector, found) <= min(criterion(selector, h) for h in tried) + 1e-6


def test_the_plug_in_rule_finds_the_optimum_of_a_known_density():
    normal = np.random.default_rng(0).standard_normal((200, 20))
    optimum = (4 / 3 / 200) ** 0.2
    assert bandwidth(normal, "amise").mean() == pytest.approx(optimum, rel=0.05)
    two_peaks = (
        normal + np.repeat([-2, 2], 100)[:, None]
    )  # the rule of thumb would give 2.2 times the optimum
    assert bandwidth(two_peaks, "amise").mean() == pytest.approx(2**0.2 * optimum, rel=0.25)


@pytest.mark.parametrize("selector", get_args(Selector))
def test_a_bandwidth_follows_the_units_and_survives_gaps_and_ties(selector):
    batch = np.full((35, 3), np.nan)
    batch[:30, 0], batch[5:, 1], batch[:30, 2] = SAMPLE, 100 + SAMPLE * 1e3, SAMPLE.round()
    plain, scaled, tied = bandwidth(batch, selector)
    assert scaled == pytest.approx(1e3 * plain) == 1e3 * bandwidth(SAMPLE[:, None], selector).item()
    assert tied > 0.05 * SAMPLE.std()


def test_the_kernel_is_scipys():
    x = np.linspace(0, 12, 9)
    theirs = stats.gaussian_kde(SAMPLE, 0.5 / SAMPLE.std(ddof=1)).logpdf(x)
    np.testing.assert_allclose(Kernel(SAMPLE[:, None], np.array([0.5])).logpdf(x[:, None])[:, 0], theirs)


def test_the_splice_is_continuous_with_the_gevs_tails():
    kernel, gev = Kernel.fit(SAMPLE[:, None]), GEV.fit(SAMPLE[:, None])
    spliced = Spliced.of(kernel, gev)
    assert spliced.low >= SAMPLE.min() + kernel.bandwidth
    assert spliced.high <= SAMPLE.max() - kernel.bandwidth
    np.testing.assert_allclose(
        spliced.logpdf(spliced.high - 1e-9), spliced.logpdf(spliced.high + 1e-9), atol=1e-6
    )
    x = np.array([[SAMPLE.min()], [SAMPLE.max()], [2 * SAMPLE.max()]])
    assert np.ptp(spliced.logpdf(x) - gev.logpdf(x)) < 1e-12
