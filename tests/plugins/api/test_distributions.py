import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from nilometer_plugins.api import (
    Censored,
    Choice,
    Mixture,
    NilometerError,
    Normal,
    Sampled,
    StudentT,
    Transformed,
    ZeroInflated,
)

P = np.array([0.001, 0.05, 0.3, 0.5, 0.8, 0.999])[:, None, None]
COVARIANCE = np.array([[[1.0, 0.6, 0.3], [0.6, 2.0, 0.9], [0.3, 0.9, 1.5]]])
MEAN = np.array([[1.0], [2.0], [3.0]])


def rng():
    return np.random.default_rng(1)


def log(x):
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(x, 0))


def lognormal():
    return Transformed(Normal([[0.5]], 0.8), np.exp, log)


@pytest.mark.parametrize(
    ("ours", "scipys"),
    [
        (Normal([[2.0]], 3.0), stats.norm(2, 3)),
        (StudentT([[2.0]], 3.0, 7), stats.t(7, 2, 3)),
        (lognormal(), stats.lognorm(0.8, scale=np.exp(0.5))),
    ],
)
def test_agrees_with_scipy(ours, scipys):
    np.testing.assert_allclose(ours.ppf(P), scipys.ppf(P), rtol=1e-9)
    np.testing.assert_allclose(ours.cdf(scipys.ppf(P)), P, rtol=1e-9)
    np.testing.assert_allclose(
        [ours.mean().item(), ours.std().item()], [scipys.mean(), scipys.std()], rtol=1e-4
    )
    assert stats.kstest(ours.sample(3000, rng()).ravel(), scipys.cdf).pvalue > 0.01


def test_a_normal_without_spread_is_a_point_mass():
    point = Normal([[2.0]], 0.0)
    assert point.cdf(np.array([1.9, 2.0, 2.1])[:, None, None]).ravel().tolist() == [0, 1, 1]
    assert (point.ppf(P) == 2).all()


@pytest.mark.parametrize(
    ("joint", "inflation"),
    [(Normal.joint(MEAN, COVARIANCE), 1), (StudentT.joint(MEAN, COVARIANCE, 10), 10 / 8)],
)
def test_paths_and_their_sums_have_the_joint_spread(joint, inflation):
    paths = joint.sample(40_000, rng())[..., 0]
    np.testing.assert_allclose(np.cov(paths.T), inflation * COVARIANCE[0], atol=0.06)
    total = joint.combine(np.ones((1, 3)), 10.0, rng())
    assert total.mean().item() == 16
    assert total.std().item() ** 2 == pytest.approx(inflation * COVARIANCE.sum())


def test_a_missing_lead_spoils_only_the_sums_that_use_it():
    joint = Normal.joint([[1.0], [2.0], [np.nan]], COVARIANCE)
    sums = joint.combine(np.array([[1.0, 1, 0], [0, 1, 1]]), 0.0, rng())
    np.testing.assert_allclose(sums.mean().ravel(), [3, np.nan])
    np.testing.assert_allclose(sums.std().ravel() ** 2, [4.2, np.nan])


def test_leads_that_are_not_joint_refuse_to_be_summed():
    with pytest.raises(NilometerError, match="not coherent over leads"):
        Normal(MEAN, 1.0).combine(np.ones((1, 3)), 0.0, rng())


@given(st.integers(0, 10_000), st.sampled_from([1e-6, 1.0, 1e6]), st.sampled_from([0.1, 3.0, 50.0]))
def test_a_mixtures_quantiles_invert_a_sum_of_scipy_cdfs(seed, scale, apart):
    draw = np.random.default_rng(seed)
    means, stds = draw.normal(0, apart * scale, (4, 2, 3)), scale * draw.lognormal(0, 1, (4, 2, 3))
    weights = draw.dirichlet(np.ones(4))[:, None, None]
    quantiles = Mixture(Normal(means, stds), weights).ppf(P)
    reached = (weights * stats.norm.cdf(quantiles[:, None], means, stds)).sum(axis=1)
    np.testing.assert_allclose(reached, np.broadcast_to(P, reached.shape), atol=1e-8)


def test_a_mixture_skips_missing_components_and_finds_point_masses():
    means = np.array([[0.0, np.nan], [10.0, np.nan], [np.nan, np.nan]])[:, None]
    mixture = Mixture(Normal(means, np.array([1.0, 0.0, 1.0])[:, None, None]))
    np.testing.assert_allclose(mixture.mean(), [[5, np.nan]])
    np.testing.assert_allclose(mixture.std(), [[np.sqrt(25.5), np.nan]])
    np.testing.assert_allclose(mixture.ppf(0.25), [[0, np.nan]], atol=1e-8)
    np.testing.assert_allclose(mixture.ppf(0.8), [[10, np.nan]])


def test_a_mixtures_path_stays_with_one_component():
    mixture = Mixture(Normal.joint(np.stack([MEAN, MEAN + 100]), COVARIANCE), np.array([3, 1])[:, None, None])
    high = mixture.sample(2000, rng())[..., 0] > 50
    assert (high.all(axis=1) == high.any(axis=1)).all()
    assert high.mean() == pytest.approx(0.25, abs=0.03)
    total = mixture.combine(np.ones((1, 3)), 0.0, rng())
    assert total.std().item() ** 2 == pytest.approx(COVARIANCE.sum() + 300**2 * 3 / 16)


def test_samples_count_the_members_that_each_site_has():
    sampled = Sampled(np.array([[1.0, np.nan], [3.0, np.nan], [np.nan, np.nan]])[:, None])
    np.testing.assert_array_equal(sampled.mean(), [[2, np.nan]])
    np.testing.assert_array_equal(sampled.cdf(2.0), [[0.5, np.nan]])
    np.testing.assert_array_equal(sampled.ppf(0.9), [[3, np.nan]])


@given(st.integers(0, 10_000), st.integers(1, 40))
def test_sample_quantiles_are_numpys(seed, count):
    members = np.random.default_rng(seed).normal(size=(count, 2, 3))
    wanted = np.quantile(members, P.ravel(), axis=0, method="averaged_inverted_cdf")
    np.testing.assert_allclose(Sampled(members).ppf(P), wanted)
    np.testing.assert_allclose(Sampled(members).interpolated(P), np.quantile(members, P.ravel(), axis=0))


def test_censoring_gathers_the_lower_tail_at_zero():
    censored = Censored(Normal([[0.0]], 1.0))
    assert censored.cdf(np.array([-1e-9, 0.0])[:, None, None]).ravel().tolist() == [0, 0.5]
    assert censored.ppf(0.4).item() == 0
    assert censored.mean().item() == pytest.approx(stats.norm.pdf(0), rel=2e-3)  # E max(Z, 0) = φ(0)


def test_a_point_mass_at_zero_scales_the_rest():
    wet, rain = stats.lognorm(0.8, scale=np.exp(0.5)), ZeroInflated(lognormal(), 0.3)
    assert rain.cdf(np.array([-1.0, 0.0])[:, None, None]).ravel().tolist() == [0, 0.3]
    np.testing.assert_allclose(rain.ppf(np.array([0.3, 0.65])[:, None, None]).ravel(), [0, wet.median()])
    assert rain.mean().item() == pytest.approx(0.7 * wet.mean(), rel=1e-5)
    assert rain.std().item() ** 2 == pytest.approx(0.7 * wet.moment(2) - (0.7 * wet.mean()) ** 2, rel=1e-3)


def test_a_site_that_is_always_dry_needs_no_wet_distribution():
    desert = ZeroInflated(Normal([[np.nan]], 1.0), 1.0)
    assert [desert.mean().item(), desert.ppf(0.99).item(), desert.cdf(0.0).item()] == [0, 0, 1]


def test_a_choice_takes_each_site_from_its_own_distribution():
    choice = Choice([True, False], Normal([[1.0, np.nan]], 1.0), Normal([[5.0, 5.0]], 2.0))
    assert choice.ppf(0.5).tolist() == [[1, 5]]
    assert choice.std().tolist() == [[1, 2]]
