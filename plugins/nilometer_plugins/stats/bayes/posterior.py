"""The posterior of μ, σ and the dependence (Tyralis 2015, eqs. 4.5-4.7 and 4.9-4.11), by quadrature.

Given the dependence, μ and σ integrate out in closed form, so only one dimension is left. It is laid out
on a fine grid where its mass lies, which is then condensed to a few Gauss nodes for each series. The grid
is even in an angle whose cosine is the parameter: that removes the square-root singularity at H = 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, poch, stdtr, stdtrit

from nilometer_plugins.api import Array
from nilometer_plugins.stats.bayes.dependence import Dependence

PROBABILITIES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
NODES = 6

_SEARCH_CELLS, _CELLS = 48, 96
_NEGLIGIBLE = 18.0
"""How far below its peak the log density is left out."""
_LATTICE = (np.arange(1597) * np.array([[1], [987], [661]]) % 1597 + 0.5) / 1597
"""Points that fill the unit cube evenly, (3, point)."""


@dataclass(frozen=True)
class Marginal:
    """The posterior of one parameter: its mean, (series,), and its quantiles at `PROBABILITIES`."""

    mean: Array
    quantiles: Array


@dataclass(frozen=True)
class Posterior:
    """A mixture over values of the dependence `parameter`. Arrays are (node, series) unless they say otherwise.

    At each node, σ² is `squares` / χ²(`dof`), and μ is normal about `mean` with variance σ² / `information`.
    A series that could not be fitted has NaN for `squares`.
    """

    parameter: Array
    weight: Array
    mean: Array
    squares: Array
    information: Array
    dof: Array
    """(series,)."""
    bounds: Array
    """The least and greatest μ, (2, series)."""

    def select(self, series: slice) -> Self:
        return replace(self, **{each.name: getattr(self, each.name)[..., series] for each in fields(self)})

    def draw(self, levels: Array) -> tuple[Array, Array, Array]:
        """The node, μ and σ, each (draw, series), for uniform `levels` of (3, draw). No chain is needed."""
        series = np.arange(len(self.dof))
        edges = (np.cumsum(self.weight, axis=0) + series).T.ravel()
        node = np.searchsorted(edges, levels[0] + series[:, None]).T - series * len(self.weight)
        node = np.clip(node, 0, len(self.weight) - 1)
        distinct, which = np.unique(self.dof, return_inverse=True)
        if np.isfinite(self.bounds).any():
            low, high = self.levels_of_bounds()[:, node, series]
            score = stdtrit(self.dof, np.clip(low + levels[1][:, None] * (high - low), 1e-15, 1 - 1e-15))
        else:
            score = stdtrit(distinct, levels[1][:, None])[:, which]
        squares = self.squares[node, series]
        mu = self.mean[node, series] + score * np.sqrt(squares / self.dof / self.information[node, series])
        chi_square = 2 * gammaincinv((distinct + 1) / 2, levels[2][:, None])[:, which]
        return node, np.clip(mu, *self.bounds), np.sqrt(squares * (1 + score**2 / self.dof) / chi_square)

    def levels_of_bounds(self) -> Array:
        """The probability below each bound that μ would have without them, (2, node, series)."""
        scale = np.sqrt(self.squares / self.dof / self.information)
        return np.asarray(stdtr(self.dof, (self.bounds[:, None] - self.mean) / scale))


def infer(
    values: Array,
    dependence: Dependence,
    *,
    known: ArrayLike | None = None,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
) -> tuple[Posterior, dict[str, Marginal]]:
    """The posterior for `values`, (time, series), and the marginals of `parameter`, `mu` and `sigma`.

    Args:
        known: The parameter of the dependence, if it is not to be inferred: one value, or (series,).
        lower, upper: Bounds on μ, as the truncated model has them.
    """
    regression = dependence.regression(values)
    dof = np.maximum(np.isfinite(values).sum(axis=0) - 1.0, 2.0)
    bounds = np.stack(np.broadcast_arrays(lower, upper, dof)[:2])
    least, greatest = dependence.limits

    def at(parameter: Array) -> tuple[Posterior, Array]:
        """The posterior at these nodes, as yet with equal weights, and the log of eq. 4.7."""
        fit = regression(parameter)
        equal, information = np.full(parameter.shape, 1 / len(parameter)), np.exp(fit.log_information)
        found = Posterior(parameter, equal, fit.coefficients[0], fit.squares, information, dof, bounds)
        density = -(fit.log_determinant + fit.log_information + dof * np.log(fit.squares)) / 2
        if np.isfinite(bounds).any():
            density += np.log(np.maximum(np.diff(found.levels_of_bounds(), axis=0)[0], 1e-300))
        return found, np.nan_to_num(density)

    def parameter_of(angle: Array) -> Array:
        return np.asarray(least + (greatest - least) * np.sin(angle / 2) ** 2)

    if known is not None:
        posterior, _ = at(np.broadcast_to(np.asarray(known, float), (1, len(dof))))
        return posterior, _marginals(posterior, posterior.parameter.repeat(len(PROBABILITIES), axis=0))

    start, width = _support(lambda angle: at(parameter_of(angle + 0 * dof))[1])
    cells = (np.arange(_CELLS)[:, None] + 0.5) / _CELLS
    fine, density = at(parameter_of(start + width * cells))
    weight = np.exp(np.maximum(density - density.max(axis=0), -30)) * np.sin(start + width * cells)
    fine = replace(fine, weight=weight / weight.sum(axis=0))
    positions, shares = _gauss_rule(cells, fine.weight)
    posterior = replace(at(parameter_of(start + width * positions))[0], weight=shares)
    below = np.cumsum(fine.weight, axis=0) - fine.weight
    filled = np.clip((PROBABILITIES[:, None, None] - below) / fine.weight, 0, 1).mean(axis=1)
    return posterior, _marginals(fine, parameter_of(start + width * filled))


def _support(log_density: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The start and width of the angles that hold all the mass, each (series,)."""
    cell = np.pi / _SEARCH_CELLS
    density = log_density((np.arange(_SEARCH_CELLS)[:, None] + 0.5) * cell)
    matters = density >= density.max(axis=0) - _NEGLIGIBLE
    start = np.maximum(matters.argmax(axis=0) - 0.5, 0) * cell
    stop = np.pi - np.maximum(matters[::-1].argmax(axis=0) - 0.5, 0) * cell
    return start, stop - start


def _gauss_rule(points: Array, weight: Array) -> tuple[Array, Array]:
    """The nodes and weights that keep the first 2 `NODES` − 1 moments of each column of `weight`.

    They are the eigenvalues and first components of the matrix that Lanczos's recurrence builds.
    """
    jacobi = np.zeros((weight.shape[1], NODES + 1, NODES + 1))
    previous, vector, norm = np.zeros_like(weight), np.sqrt(weight), np.zeros(weight.shape[1])
    for order in range(NODES):
        jacobi[:, order, order] = centre = (points * vector**2).sum(axis=0)
        following = (points - centre) * vector - norm * previous
        jacobi[:, order + 1, order] = norm = np.linalg.norm(following, axis=0)
        previous, vector = vector, following / norm
    positions, vectors = np.linalg.eigh(jacobi[:, :NODES, :NODES])
    return positions.T, vectors[:, 0].T ** 2


def _marginals(posterior: Posterior, parameter_quantiles: Array) -> dict[str, Marginal]:
    """The quantiles of μ and σ come from a lattice rule, and so do their means where there are bounds."""
    typical_sigma = np.sqrt(posterior.squares / 2) * poch(posterior.dof / 2, -0.5)
    blank = 0 * typical_sigma[0]
    found = {
        "parameter": Marginal(
            (posterior.weight * posterior.parameter).sum(axis=0) + blank, parameter_quantiles + blank
        )
    }
    bounded = np.isfinite(posterior.bounds).any(axis=0)
    ranks = (PROBABILITIES * _LATTICE.shape[1]).astype(int)
    _, mu, sigma = posterior.draw(_LATTICE)
    for name, draws, given_node in (("mu", mu, posterior.mean), ("sigma", sigma, typical_sigma)):
        mean = np.where(bounded, draws.mean(axis=0), (posterior.weight * given_node).sum(axis=0))
        found[name] = Marginal(mean + blank, np.sort(draws, axis=0)[ranks])
    return found
