import numpy as np
import pytest

from benchmarks.fgn import HURSTS, TABLE_4, table_4_row, tolerance
from nilometer_plugins.stats import fgn

ESTIMATORS = [fgn.qmle, fgn.haar, fgn.spectral]


@pytest.mark.parametrize("row", [0, 4, 8])
def test_the_estimators_have_the_means_of_table_4(row):
    found = table_4_row(HURSTS[row], 100, np.random.default_rng(row))
    for name, (printed, spread) in TABLE_4.items():
        assert found[name] == pytest.approx(printed[row] / 100, abs=tolerance(spread, 100)), name


def test_overlapping_intervals_make_the_haar_slope_more_accurate():
    values = fgn.simulate(0.8, 500, 300, np.random.default_rng(1))
    assert np.abs(fgn.haar(values) - 0.8).mean() < np.abs(fgn.haar(values, disjoint=True) - 0.8).mean()


def test_haar_fluctuations_of_a_ramp_grow_with_the_scale():
    scales, sizes = fgn.haar_fluctuations(np.arange(20.0))
    assert scales.tolist() == [2, 4, 6, 8, 10, 12, 16, 20]
    assert sizes == pytest.approx(scales)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_gap_changes_little_and_a_series_without_variation_is_nan(estimator):
    values = np.repeat(fgn.simulate(0.75, 1900, 1, np.random.default_rng(2)), 4, axis=1)
    values[1895, 1], values[:, 2], values[:, 3] = np.nan, 0.1, np.nan
    hurst = estimator(values.reshape(-1, 2, 2))
    assert hurst[0] == pytest.approx(estimator(5 - 3 * values[:, 0]).item(), abs=0.01)
    assert np.isnan(hurst[1]).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("length", [0, 1, 4])
def test_too_short_a_series_is_nan(estimator, length):
    assert np.isnan(estimator(np.arange(length) ** 2))
