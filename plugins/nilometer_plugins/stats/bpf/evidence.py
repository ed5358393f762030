"""How well a hypothesis explains a record, and what it then predicts, with every parameter integrated out.

The record is the hypothesis's path and departures, a level for each season, and persistent noise. Levels and
departures are normal and integrate out exactly. The noise's persistence and σ are summed over grids.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from nilometer_plugins.api import Array
from nilometer_plugins.stats.bayes import Dependence
from nilometer_plugins.stats.bpf.hypotheses import Hypothesis

SIGMAS = np.geomspace(0.015, 15, 128)
"""The grid of σ, in units of `Record.scale`. The prior is even in log σ."""
_LEVEL = 100.0
"""The prior standard deviation of a level, in the same units: as good as flat."""


@dataclass(frozen=True)
class Noise:
    """Noise of unit variance at the rows `past` and `future`. The first axis goes over its persistence."""

    past: Array
    future: Array
    whitening: Array
    """(node, past, past)."""
    carried: Array
    """From the whitened past to the expected future, (node, future, past)."""
    left: Array
    """The covariance of the future given the past, (node, future, future)."""

    @classmethod
    def of(cls, dependence: Dependence, nodes: Array, past: Array, future: Array) -> Self:
        count, parts = len(past), []
        for node in nodes:
            whole = dependence.correlation(np.array([[node]]), np.append(past, future))[0, 0]
            root = cholesky(whole[:count, :count], lower=True)
            whitening = solve_triangular(root, np.eye(count), lower=True)
            carried = whole[count:, :count] @ whitening.T
            parts.append((whitening, carried, whole[count:, count:] - carried @ carried.T))
        return cls(past, future, *map(np.stack, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Record:
    """Sites that have values at the same rows."""

    noise: Noise
    values: Array
    """(site, time)."""
    scale: Array
    """The rough size of the noise in each season, (site, season). Row t is in season t mod their number."""


class Regression:
    """A record under one hypothesis. Arrays are (node, site, ...)."""

    def __init__(self, record: Record, hypothesis: Hypothesis, sites: Array) -> None:
        noise, seasons = record.noise, record.scale.shape[1]
        rows, count = np.append(noise.past, noise.future), len(noise.past)
        member = rows[:, None] % seasons == np.arange(seasons)
        shares = member[:count] / np.maximum(member[:count].sum(axis=0), 1)
        path, departures = hypothesis.path[sites][:, rows], hypothesis.departures[sites][:, rows]
        path = path + (record.values[:, noise.past] - path[:, :count]) @ shares @ member.T
        departures = departures - member @ (shares.T @ departures[:, :count])
        scale = record.scale[:, rows % seasons]
        levels = np.broadcast_to(_LEVEL * member, (len(sites), *member.shape))
        design = np.concatenate([levels, departures / scale[..., None]], axis=2)
        residuals = (record.values[:, noise.past] - path[:, :count]) / scale[:, :count]

        self._noise, self._path, self._scale = noise, path[:, count:], scale[:, count:]
        self._design = design[:, count:]
        self._white = noise.whitening[:, None] @ np.dstack([design[:, :count], residuals])
        products = self._white.mT @ self._white
        strength, self._axes = np.linalg.eigh(products[..., :-1, :-1])
        self._squares, self._cross = products[..., -1, -1:], products[..., -1:, :-1] @ self._axes
        self._total = np.maximum(strength, 0.0)[..., None, :] + SIGMAS[:, None] ** 2

    def log_evidence(self) -> Array:
        """The log density of the record at each node and σ, (node, site, σ), less a constant."""
        unexplained = self._squares - (self._cross**2 / self._total).sum(axis=3)
        dof = len(self._noise.past) - self._total.shape[3]
        volume = np.log(np.diagonal(self._noise.whitening, axis1=1, axis2=2)).sum(axis=1)[:, None, None]
        return np.asarray(
            volume - dof * np.log(SIGMAS) - (np.log(self._total).sum(axis=3) + unexplained / SIGMAS**2) / 2
        )

    def predict(self, weight: Array) -> tuple[Array, Array]:
        """The mean, (site, lead), and covariance, (site, lead, lead), of the future.

        Args:
            weight: The posterior of node and σ under this hypothesis, (node, site, σ).
        """
        share = weight.sum(axis=2)
        given_node = (weight / np.maximum(share, 1e-300)[..., None])[..., None, :]
        estimate = given_node @ (self._cross / self._total)
        doubt = given_node @ (SIGMAS[:, None] ** 2 / self._total)
        carried = self._noise.carried[:, None] @ self._white
        exposure = (self._design - carried[..., :-1]) @ self._axes
        means = carried[..., -1] + (exposure * estimate).sum(axis=3)
        mean = (share[..., None] * means).sum(axis=0)
        factors = np.concatenate([exposure * np.sqrt(doubt), (means - mean)[..., None]], axis=3)
        factors = np.concatenate(list(factors * np.sqrt(share)[..., None, None]), axis=2)
        covariance = factors @ factors.mT + np.tensordot((weight @ SIGMAS**2).T, self._noise.left, 1)
        return self._path + self._scale * mean, covariance * self._scale[..., None] * self._scale[:, None]
