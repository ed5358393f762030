import numpy as np
import pytest
from scipy import optimize, stats

from nilometer_plugins.stats.quantile_regression import Design, fit, pinball


def test_the_loss_is_within_a_percent_of_a_linear_programmes_and_the_bounds_hold():
    rng, levels, cases = np.random.default_rng(0), np.array([0.1, 0.3, 0.5, 0.7, 0.9]), 120
    kernel, shift, width = (
        stats.norm.ppf(levels),
        rng.standard_normal((1, 2, cases)),
        rng.random((1, 2, cases)),
    )
    design = Design(shift, width, kernel[:, None] * rng.random((1, 1, cases)), kernel)
    truth = 2 * shift[:, 0] + (0.5 + width[:, 0] - 0.5 * width[:, 1]) * rng.standard_normal(cases)
    errors = truth[:, None] - design.deviation
    found = fit(design, errors, levels, np.ones((1, cases)), np.ones((1, cases)), np.zeros(6))

    matrix = np.stack([design.correction(row[None]).ravel() for row in np.eye(6)], axis=1)
    slack, tau = np.eye(len(matrix)), np.repeat(levels, cases)
    bounds = [(None, None)] * 2 + [(0, None)] * 2 + [(-1, None)] * 2 + [(0, None)] * (2 * len(matrix))
    exact = optimize.linprog(
        np.r_[np.zeros(6), tau, 1 - tau],
        A_eq=np.c_[matrix, slack, -slack],
        b_eq=errors.ravel(),
        bounds=bounds,
    )
    assert pinball(errors - design.correction(found), levels).sum() * len(levels) == pytest.approx(
        exact.fun, rel=0.01
    )
    assert (found[0, 2:] >= [0, 0, -1, -1]).all()
