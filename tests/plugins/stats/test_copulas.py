import numpy as np
import pytest
import pyvinecopulib as pv
from scipy.special import ndtr, ndtri

from nilometer_plugins.stats.copulas import FAMILIES, Copulas

PARAMETERS = {
    "gaussian": [0.6],
    "student": [0.6, 4],
    "frank": [-5],
    "clayton": [1.5],
    "gumbel": [1.8],
    "joe": [2.2],
    "bb1": [0.6, 1.4],
    "bb6": [1.4, 1.4],
    "bb7": [1.6, 1.0],
    "bb8": [3.5, 0.8],
}
CASES = [
    (name, turn)
    for name in FAMILIES
    for turn in (0, 90, 180, 270)
    if not turn or name not in list(PARAMETERS)[:3]
]


@pytest.mark.parametrize(("family", "rotation"), CASES)
def test_the_conditional_quantiles_of_each_family_are_recovered(family, rotation):
    """The truth is the numerical derivative of the copula that made the sample."""
    truth = pv.Bicop(getattr(pv.BicopFamily, family), rotation, np.array(PARAMETERS[family], float)[:, None])
    u, level = pv.utils.sobol(500, 2, [1]).T
    v = truth.hinv1(np.asfortranarray(np.column_stack([u, level])))
    fitted = Copulas.select(u[:, None], v[:, None], np.zeros((500, 1), bool), [family])
    grid = np.linspace(0.001, 0.999, 200)
    for given in (0.1, 0.5, 0.9):
        below, above = (
            truth.cdf(np.asfortranarray(np.column_stack([0 * grid + given + h, grid]))) for h in (-1e-3, 1e-3)
        )
        found = fitted.conditional(np.array([given]), grid[:, None])[:, 0]
        quantiles = [np.interp([0.1, 0.5, 0.9], cdf, grid) for cdf in (found, (above - below) / 2e-3)]
        np.testing.assert_allclose(*quantiles, atol=0.02)


def test_zeros_count_as_censored_and_do_not_weaken_the_dependence():
    first, second = ndtri(pv.utils.sobol(400, 2, [1]).T)
    u, v = ndtr(first), ndtr(0.7 * first + np.sqrt(0.51) * second)
    fitted = Copulas.select(u[:, None], np.maximum(v, 0.5)[:, None], (v < 0.5)[:, None], ["gaussian"])
    assert fitted.parameters[0, 0] == pytest.approx(0.7, abs=0.02)


def test_aic_picks_the_family_and_rotation_and_an_empty_site_is_independent():
    sample = pv.Bicop(pv.BicopFamily.clayton, 90, np.array([[2.0]])).sample(200, seeds=[1])
    u, v = (np.column_stack([each, np.full(200, np.nan)]) for each in sample.T)
    fitted = Copulas.select(u, v, np.zeros(u.shape, bool), ["gaussian", "gumbel", "clayton", "frank"])
    assert (FAMILIES[fitted.family[0]], fitted.rotation[0], fitted.family[1]) == ("clayton", 90, -1)
    assert fitted.conditional(np.full(2, 0.9), np.full((1, 2), 0.3))[0, 1] == 0.3
