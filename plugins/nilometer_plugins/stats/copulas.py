"""Bivariate copulas for many sites: the family chosen by AIC, and one variable given the other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np

from nilometer_plugins.api.types import Array

Family = Literal["gaussian", "student", "clayton", "gumbel", "frank", "joe", "bb1", "bb6", "bb7", "bb8"]
FAMILIES: tuple[Family, ...] = get_args(Family)
_EDGE = 1e-10


@dataclass(frozen=True)
class Copulas:
    """One copula of (u, v) for each site."""

    family: Array
    """The position in `FAMILIES`, or −1 for independence, (site,)."""
    rotation: Array
    """Degrees, (site,)."""
    parameters: Array
    """(site, 2); the second is NaN for a family that has one."""
    tau: Array
    """Kendall's rank correlation, (site,)."""

    @classmethod
    def select(cls, u: Array, v: Array, censored: Array, families: Sequence[Family] = FAMILIES) -> Self:
        """Fit every family and rotation by maximum likelihood, and keep that of least AIC.

        Args:
            u, v: Probabilities, (observation, site), NaN where missing. A site with no pairs is independent.
            censored: Where the probability is only known to be at most `v`, as for a month without rain.
        """
        import pyvinecopulib as pv

        controls = pv.FitControlsBicop(
            family_set=[getattr(pv.BicopFamily, name) for name in families],
            selection_criterion="aic",
            preselect_families=False,
        )
        count = u.shape[1]
        fitted = cls(np.full(count, -1), np.zeros(count, int), np.full((count, 2), np.nan), np.zeros(count))
        paired = np.isfinite(u + v)
        for site in np.flatnonzero(paired.any(axis=0)):
            first, second, dry = (each[paired[:, site], site] for each in (u, v, censored))
            columns = [first, second, first, np.where(dry, 0.0, second)] if dry.any() else [first, second]
            data = np.asfortranarray(np.clip(np.column_stack(columns), _EDGE, 1 - _EDGE))
            copula = pv.Bicop.from_data(data, controls=controls, var_types=["c", "d" if dry.any() else "c"])
            fitted.family[site], fitted.rotation[site] = FAMILIES.index(copula.family.name), copula.rotation
            fitted.parameters[site, : copula.parameters.size] = copula.parameters.ravel()
            fitted.tau[site] = copula.tau
        return fitted

    def conditional(self, u: Array, v: Array) -> Array:
        """P(V ≤ v | U = u) = ∂C/∂u, for `u` of (site,) and `v` of (level, site); just `v` where `u` is NaN."""
        import pyvinecopulib as pv

        result = np.array(v, float)
        known = (self.family >= 0) & np.isfinite(u) & np.isfinite(v).all(axis=0)
        for family, rotation in set(zip(self.family[known], self.rotation[known], strict=True)):
            sites = np.flatnonzero(known & (self.family == family) & (self.rotation == rotation))
            copula = pv.Bicop(getattr(pv.BicopFamily, FAMILIES[family]), int(rotation))
            points = np.column_stack([np.tile(u[sites], len(v)), v[:, sites].ravel()])
            parameters = np.tile(self.parameters[sites, : copula.parameters.size], (len(v), 1))
            values = copula.hfunc1(
                np.asfortranarray(np.clip(points, _EDGE, 1 - _EDGE)), parameters=np.asfortranarray(parameters)
            )
            result[:, sites] = values.reshape(len(v), -1)
        return result
