import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import trapezoid
from scipy.special import ndtr

from nilometer_plugins.stats import marginals as m
from nilometer_plugins.stats.kernels import Kernel, Spliced

FITS = {
    each.__name__: each.fit
    for each in (m.Exponential, m.Normal, m.LogNormal, m.Gamma, m.Weibull, m.GEV, Kernel)
}
FITS["Spliced"] = lambda sample: Spliced.of(Kernel.fit(sample), m.GEV.fit(sample))


def rain(seed, shape=3.0, size=(30, 3)):
    sample = np.random.default_rng(seed).gamma(shape, 20.0, size)
    sample[:4, 0] = np.nan
    return sample


@pytest.mark.parametrize("name", FITS)
@settings(max_examples=6)
@given(st.integers(0, 1000), st.floats(0.8, 50), st.sampled_from([1e-6, 1.0, 1e4]))
def test_the_density_integrates_to_one_and_ppf_inverts_cdf(name, seed, shape, unit):
    marginal = FITS[name](rain(seed, shape, (25, 2)) * unit)
    p = ndtr(np.linspace(-5, 5, 81))[:, None]
    quantiles = marginal.ppf(p)
    np.testing.assert_allclose(marginal.cdf(quantiles), p + 0 * quantiles, atol=1e-9)
    x = np.linspace(quantiles[:-1], quantiles[1:], 60)
    masses = trapezoid(np.exp(marginal.logpdf(x)), x, axis=0)
    np.testing.assert_allclose(masses.sum(axis=0), 1, atol=1e-3)
    np.testing.assert_allclose(masses, np.diff(p, axis=0) + 0 * masses, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "peer", "fixed"),
    [
        ("Exponential", stats.expon, {"floc": 0}),
        ("Normal", stats.norm, {}),
        ("LogNormal", stats.lognorm, {"floc": 0}),
        ("Gamma", stats.gamma, {"floc": 0}),
        ("Weibull", stats.weibull_min, {"floc": 0}),
        ("GEV", stats.genextreme, {"loc": 50, "scale": 25}),
    ],
)
def test_the_fit_is_scipys_maximum_likelihood(name, peer, fixed):
    sample = rain(2)
    fitted = FITS[name](sample)
    for site, column in enumerate(sample.T):
        known = column[np.isfinite(column)]
        theirs = peer(*peer.fit(known, *[0.0] * (name == "GEV"), **fixed))
        np.testing.assert_allclose(fitted.logpdf(sample)[:, site], theirs.logpdf(column), atol=2e-3)
        exact = stats.kstest(known, theirs.cdf).pvalue
        assert m.ks_pvalue(fitted, sample)[site] == pytest.approx(exact, abs=0.025)


def test_the_gev_keeps_a_finite_variance():
    sample = np.random.default_rng(0).pareto(0.7, (40, 5))
    assert (m.GEV.fit(sample).shape == m.MOST_GEV_SHAPE).all()


def test_the_family_that_made_a_sample_is_chosen():
    rng = np.random.default_rng(0)
    sample = np.stack(
        [rng.exponential(5, 400), rng.normal(0, 1, 400), rng.lognormal(0, 1, 400), rng.gamma(3, 1, 400)], 1
    )
    assert list(m.choose([fit(sample) for fit in list(FITS.values())[:4]], sample)) == [0, 1, 2, 3]


def test_a_candidate_that_fails_the_ks_test_loses_whatever_its_bic():
    sample = stats.norm.ppf(np.linspace(0.005, 0.995, 100))[:, None]
    sample[-1] = 12.0
    close, wide = m.Normal(np.zeros(1), np.ones(1)), m.Normal(np.array([0.5]), np.array([1.6]))
    assert m.bic(wide, sample) < m.bic(close, sample)
    assert m.choose([wide, close], sample) == 1
