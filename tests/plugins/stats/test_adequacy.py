import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.stats.diagnostic import acorr_ljungbox

from nilometer_plugins.api import NilometerError
from nilometer_plugins.stats import fgn
from nilometer_plugins.stats.adequacy import adequacy


def test_fgn_with_gaps_fails_each_check_about_as_often_as_it_should():
    values = fgn.simulate(0.85, 120, 150, np.random.default_rng(0))
    values[[3, 50, 51]] = np.nan
    checks = [adequacy(series) for series in values.T]
    for name in ("whiteness", "normality"):
        assert 0.01 <= np.mean([getattr(each, name).p_value < 0.05 for each in checks]) <= 0.11
    assert np.mean([each.innovations.std() for each in checks]) == pytest.approx(1, abs=0.01)


def test_short_memory_and_skewness_are_found():
    noise = np.random.default_rng(1).normal(size=600)
    cyclic, skewed = adequacy(lfilter([1], [1, -1.2, 0.6], noise)), adequacy(np.exp(noise / 2))
    assert cyclic.whiteness.p_value < 0.001 < skewed.whiteness.p_value
    assert skewed.normality.p_value < 0.002 < cyclic.normality.p_value
    assert cyclic.whiteness.statistic == pytest.approx(
        acorr_ljungbox(cyclic.innovations, [24])["lb_stat"].item(), rel=0.01
    )


@pytest.mark.parametrize("values", [np.ones(50), np.arange(10.0), np.eye(30)])
def test_what_cannot_be_checked_is_refused(values):
    with pytest.raises(NilometerError, match="one series of at least 20"):
        adequacy(values)
