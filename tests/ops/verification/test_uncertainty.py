import numpy as np
import pytest
from scipy import signal

from nilometer.verification import coverage_warning, no_skill, uncertainty, verify
from tests.ops.verification.simulated import gaussian, reliable

STATIONS = {"station": np.arange(1000)}


def correlated(kind, shape, seed=0):
    """Unit-variance errors: independent, autoregressive, or of forecasts that overlap by six steps."""
    noise = np.random.default_rng(seed).standard_normal((shape[0] + 50, *shape[1:]))
    b, a = {"white": ([1], [1]), "persistent": ([0.51**0.5], [1, -0.7]), "overlapping": ([6**-0.5] * 6, [1])}[
        kind
    ]
    return signal.lfilter(b, a, noise, axis=0)[50:]


@pytest.mark.parametrize(
    ("kind", "inits", "overlap"), [("white", 30, 1), ("persistent", 200, 1), ("overlapping", 200, 6)]
)
def test_95_percent_intervals_hold_the_truth_about_that_often(kind, inits, overlap):
    errors, held = correlated(kind, (inits, 400)), []
    for series, block, shown in zip(errors.T, *uncertainty.blocks(errors, overlap), strict=True):
        counts = next(uncertainty.resample_counts(inits, block, 300, 0))
        low, high = uncertainty.bounds(
            series.mean(), series @ counts / inits, 0.95, uncertainty.widening(inits, block, shown, 0.95)
        )
        held.append(low < 0 < high)
    assert 0.9 <= np.mean(held) <= 0.98


def test_copies_of_a_site_do_not_narrow_the_interval():
    one = reliable(40, 1, months=12)
    alone, copies = verify(one), verify(one.expand_dims(station=np.arange(50)))
    for name in ("crpss_low", "rmse_high", "coverage_expected_low"):
        np.testing.assert_allclose(copies[name], alone[name])


def test_a_forecast_only_as_good_as_its_reference_is_seldom_called_skilful():
    observed, ours, theirs = (correlated("persistent", (120, 1, 1000), seed) for seed in range(3))
    ours, theirs = (gaussian(0.5 * mean, 1, observed, months=12, sites=STATIONS) for mean in (ours, theirs))
    found = verify(ours, reference=theirs, resamples=0)
    assert 0.86 < no_skill(found).mean() < 0.93
    assert 0.9 < ((found.crpss_low_by_site < 0) & (found.crpss_high_by_site > 0)).mean() < 0.98


def test_skill_is_judged_in_the_season_of_the_init():
    summer = np.isin(np.arange(480) % 12, [5, 6, 7])[:, None]
    found = verify(reliable(480, 1, correlation=np.where(summer, 0.9, 0.0)), resamples=0)
    assert [no_skill(found, init).item() for init in (None, "2026-07-01", "2026-01-01")] == [
        False,
        False,
        True,
    ]
    assert no_skill(found.assign_attrs(scheme="in-sample")).item()


def test_a_season_never_hindcast_and_a_short_record_demonstrate_nothing():
    januaries = reliable(40, 1, correlation=0.95, months=12)
    found = verify(januaries)
    assert [no_skill(found, init).item() for init in ("2026-01-01", "2026-06-01")] == [False, True]
    assert no_skill(verify(januaries.isel(init=slice(3)))).item()


@pytest.mark.parametrize(
    ("kind", "inits", "overlap"), [("white", 8, 1), ("persistent", 60, 1), ("overlapping", 36, 6)]
)
def test_reliable_forecasts_seldom_leave_the_expected_coverage(kind, inits, overlap):
    covered = (abs(correlated(kind, (inits, 1000))) < 1.28155).astype(float).T
    ranges = np.array([uncertainty.expected_coverage(each, 0.8, overlap, 1, 0.01) for each in covered])
    assert np.mean((covered.mean(axis=1) < ranges[:, 0]) | (covered.mean(axis=1) > ranges[:, 1])) < 0.03


def test_coverage_warns_of_forecasts_too_narrow_or_too_wide_but_not_of_one_miss():
    observed = correlated("white", (60, 1))

    def warning(std, inits=60):
        return coverage_warning(verify(gaussian(0, std, observed[:inits]), resamples=0))

    assert warning(1) is None
    assert "overconfident" in warning(0.3)
    assert "too wide" in warning(5)
    assert warning(0.001, inits=1) is None
