import numpy as np
import pytest
from scipy import stats

from nilometer_plugins.stats import extremes


def test_the_fit_has_the_samples_l_moments():
    sample = stats.genextreme(-0.15, 100, 30).rvs(50, random_state=1)
    location, scale, shape = extremes.fit(np.append(sample, np.nan))
    fitted = stats.genextreme(-shape, location, scale).ppf((np.arange(100_000) + 0.5) / 100_000)
    assert stats.lmoment(fitted, [1, 2, 3]) == pytest.approx(stats.lmoment(sample, [1, 2, 3]), rel=0.01)


def test_the_limits_hold_the_true_level_nine_times_in_ten():
    truth = stats.genextreme(-0.1, 100, 30)
    found = extremes.return_levels(truth.rvs((40, 1000), random_state=2), 20)
    assert np.mean((found.lower < truth.ppf(0.95)) & ~(found.upper < truth.ppf(0.95))) == pytest.approx(
        0.9, abs=0.035
    )


def test_constant_and_empty_records_have_no_level():
    assert np.isnan(extremes.return_levels(np.tile([5.0, np.nan], (20, 1)), 10).estimate).all()
