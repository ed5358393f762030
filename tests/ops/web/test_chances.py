import numpy as np
import pytest
from scipy import stats

from nilometer.engine.settings import PROBABILITIES
from nilometer.web import places
from nilometer.web.chances import chance_above

LEVELS = np.array(PROBABILITIES)


def limits(quantiles, value, levels=LEVELS):
    return [float(each[0]) for each in chance_above(levels, np.asarray(quantiles)[:, None], value)]


@pytest.mark.parametrize(("truth", "error"), [(stats.norm(10, 2), 1e-9), (stats.gamma(2, scale=4), 0.005)])
def test_the_chance_is_that_of_the_distribution_behind_the_quantiles(truth, error):
    for value in truth.ppf([0.012, 0.13, 0.5, 0.77, 0.985]):
        assert limits(truth.ppf(LEVELS), value) == pytest.approx([truth.sf(value)] * 2, abs=error)


def test_beyond_the_outermost_quantiles_there_is_only_a_limit():
    levels = np.array([0.1, 0.5, 0.9])
    assert limits([1.0, 2, 3], 3.01, levels) == limits([1.0, 2, 3], 1e308, levels) == pytest.approx([0, 0.1])
    assert limits([1.0, 2, 3], 0.99, levels) == pytest.approx([0.9, 1])
    assert limits([2.0], 3, levels[1:2]) == [0, 0.5]
    assert np.isnan(limits([1, np.nan, 3], 2, levels)).all()


def test_a_value_on_a_point_mass_is_not_above_it_in_single_precision():
    quantiles = np.maximum(stats.norm.ppf(LEVELS), 0.1).astype("f4")
    assert limits(quantiles, 0.1) == pytest.approx([stats.norm.sf(0.1)] * 2, abs=1e-6)


@pytest.mark.parametrize(
    ("lon", "west", "east"),
    [
        ([0, 1, 358, 359], -2.5, 1.5),
        ([-179, -178, 179, 180], 178.5, 182.5),
        (np.arange(360) + 0.5, -180, 180),
    ],
)
def test_a_grid_across_either_seam_is_in_one_piece(lon, west, east):
    assert places.extent(np.array([0.0]), np.array(lon)) == (west, -0.5, east, 0.5)
