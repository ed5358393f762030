"""One issue as its reader sees it: plain arrays over (lead, site), whichever processor made it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr

from nilometer import wording
from nilometer_plugins.api import Array, Dates, Flag, Step

_PROJECTION_YEARS = 20


@dataclass(frozen=True)
class Band:
    """A central range of the forecast, (lead, site), and the chance of a value within it."""

    low: Array
    high: Array
    chance: float

    @property
    def name(self) -> str:
        return f"{round(100 * self.chance, 1):g}% range"


@dataclass(frozen=True)
class Threshold:
    """A level, (site,), with the chances of passing it and the advice to warn, (lead, site)."""

    name: str
    """Empty for a bare value."""
    values: Array
    chance: Array
    within: Array
    """(site,): the chance of passing it at any lead."""
    warned: Array
    warned_within: Array
    advised: bool
    """Whether it has a cost-loss ratio, without which nothing is warned of."""


class Outlook:
    """The issue in `dataset`, which has one init or none. Sites are flattened, a grid's row by row."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = issue = dataset.isel(init=0, missing_dims="ignore")
        self.site_dims = [dim for dim in ("station", "lat", "lon") if dim in issue["forecast_mean"].dims]
        self.init: np.datetime64 = issue["init"].values.ravel().astype("M8[D]")[0]
        self.step, self.span = Step(issue.attrs["step"]), int(issue.attrs.get("span", 1))
        self.averaged = int(issue.attrs.get("moving_average", 1))
        self.quantity = str(issue.attrs.get("quantity", ""))
        self.categories = wording.category_names(self.quantity)
        self.units = wording.unit_name(issue["forecast_mean"].attrs.get("units", ""))
        self.leads: Array = issue["lead"].values
        self.starts: Dates = self.step.add(self.init, self.leads)
        self.stations = [str(name) for name in issue["station"].values] if "station" in issue.dims else []
        self.mean, self.flags = self.flat(issue["forecast_mean"]), self.flat(issue["flag"])

    def flat(self, variable: xr.DataArray) -> Array:
        """Its values, with the sites as one last axis."""
        values = variable.variable.load().transpose(..., *self.site_dims).values
        return values.reshape(*values.shape[: values.ndim - len(self.site_dims)], -1)

    @property
    def layout(self) -> Literal["series", "stations", "grid"]:
        return "series" if self.mean.shape[1] == 1 else "grid" if "lat" in self.site_dims else "stations"

    @property
    def is_projection(self) -> bool:
        return self.step is Step.YEAR and self.leads[-1] + self.span >= _PROJECTION_YEARS

    @property
    def ends(self) -> Array:
        """The first day after each lead's target."""
        return np.asarray(self.step.add(self.starts, self.span))

    @property
    def is_anomaly(self) -> bool:
        return "anomal" in str(self.dataset.attrs.get("variable", "")).lower()

    @cached_property
    def weights(self) -> Array:
        """(lead, site): each site's share of the area or of the stations that have a forecast."""
        size = np.ones(self.mean.shape[1])
        if self.layout == "grid":
            size = np.repeat(np.cos(np.deg2rad(self.dataset["lat"].values)), self.dataset.sizes["lon"])
        size = np.where(np.isfinite(self.mean), size, 0)
        return np.asarray(size / np.maximum(size.sum(axis=1, keepdims=True), 1e-300))

    @cached_property
    def _quantiles(self) -> dict[float, Array]:
        quantiles = self.dataset["forecast_quantile"]
        levels = quantiles["probability"].values.astype(float).round(6).tolist()
        return dict(zip(levels, self.flat(quantiles).swapaxes(0, 1), strict=True))

    @property
    def best(self) -> Array:
        """The median, or the mean if that is not stored."""
        return self._quantiles.get(0.5, self.mean)

    def band(self, chance: float = 0.9) -> Band | None:
        """The stored central range that is nearest to holding `chance`."""
        tails = [tail for tail in self._quantiles if tail < 0.5 and round(1 - tail, 6) in self._quantiles]
        if not tails:
            return None
        tail = min(tails, key=lambda tail: abs(1 - 2 * tail - chance))
        return Band(self._quantiles[tail], self._quantiles[round(1 - tail, 6)], round(1 - 2 * tail, 6))

    @cached_property
    def normal(self) -> tuple[Array, Array, Array]:
        """The baseline's lower tercile, mean and upper tercile."""
        low, mean, high = (
            self.flat(self.dataset[n]) for n in ("tercile_lower", "climatology_mean", "tercile_upper")
        )
        return low, mean, high

    @property
    def baseline(self) -> str:
        return "–".join(str(int(self.dataset[f"baseline_{end}_year"])) for end in ("first", "last"))

    @cached_property
    def chances(self) -> Array:
        """(tercile, lead, site); NaN where the baseline has no three distinct terciles."""
        chances = np.stack([self.flat(self.dataset[f"prob_{name}"]) for name in ("below", "normal", "above")])
        return np.where(self.has(Flag.TOO_DRY | Flag.CONSTANT), np.nan, chances)

    @cached_property
    def favoured(self) -> Array:
        return wording.favoured(self.chances)

    @cached_property
    def signal(self) -> Array:
        """`favoured`, but only where skill is demonstrated."""
        return np.where(self.has(Flag.NO_SKILL), wording.NO_SIGNAL, self.favoured)

    @cached_property
    def thresholds(self) -> list[Threshold]:
        """From the lowest up."""
        issue, found = self.dataset, []
        names = ("prob_exceedance", "prob_exceedance_within", "warning", "warning_within", "threshold_value")
        stored = {name: self.flat(issue[name]) for name in names if name in issue}
        for row, label in enumerate(issue["threshold"].values.tolist() if "prob_exceedance" in issue else []):
            chance, within, warned, warned_within = (
                stored[name][:, row] if name in stored else np.nan * self.mean for name in names[:4]
            )
            named = "threshold_value" in stored
            values = stored["threshold_value"][row] if named else np.full(self.mean.shape[1], float(label))
            advice = warned == 1, warned_within[-1] == 1, bool(np.isfinite(warned).any())
            found.append(Threshold(str(label) if named else "", values, chance, within[-1], *advice))
        if len(found) > 1 and (shared := np.isfinite([each.values for each in found]).all(axis=0)).any():
            found.sort(key=lambda each: float(np.median(each.values[shared])))
        return found

    def has(self, flag: Flag) -> Array:
        return np.asarray(self.flags & int(flag) > 0)

    def share(self, where: Array, lead: int) -> float:
        """The part of the area or of the stations at which `where`, (lead, site), holds."""
        return float(self.weights[lead] @ where[lead])

    def average(self, values: Array, lead: int) -> float:
        """The mean of `values`, (site,), over the area or the stations."""
        weights = self.weights[lead] * np.isfinite(values)
        return float(weights @ np.nan_to_num(values) / weights.sum()) if weights.any() else np.nan

    def ahead(self, today: np.datetime64) -> list[int]:
        """The positions of the targets that have a forecast and had not ended by `today`."""
        return np.flatnonzero((self.ends > today) & self.weights.any(axis=1)).tolist()

    def has_passed(self, today: np.datetime64) -> bool:
        return bool(self.ends[-1] <= today)

    def period(self, lead: int, *, short: bool = False) -> str:
        """The name of the target at that position."""
        start = self.step.add(self.starts[lead], 1 - self.averaged)
        return wording.period_name(start, self.step, max(self.span, self.averaged), short=short)

    @property
    def whole_period(self) -> str:
        return wording.period_name(self.starts[0], self.step, int(self.leads[-1] - self.leads[0]) + self.span)

    @cached_property
    def _spread(self) -> Array:
        band = self.band()
        spread = band.high - band.low if band else 3 * self.flat(self.dataset["forecast_std"])
        return spread[-1:] if self.is_projection else spread

    def number(self, value: float, site: int | None = None, lead: int | None = None) -> str:
        """`value`, as precise as the forecast's ranges at that site, or at all sites, warrant."""
        spread = self._spread if site is None else self._spread[:, site]
        places = wording.places_for(spread)
        if lead is not None and self.quantity == "discharge" and not self.is_projection:
            places = min(places, wording.places_for(spread[[lead]]))  # a flood's range dwarfs the typical one
        return wording.number(value, places)

    def with_units(self, text: str) -> str:
        return f"{text}\N{NO-BREAK SPACE}{self.units}" if self.units else text

    def level(self, threshold: Threshold, site: int) -> str:
        """A threshold's value with its units: as it was given, but rounded if it is estimated."""
        value = float(threshold.values[site])
        given = f"{value:,.10g}".replace("-", "−")
        if len(given) < 10 or np.isnan(value):
            return self.with_units(given)
        places = wording.places_for(self._spread[:, site])
        coarse = wording.places_for(np.array([value / 10])) if self.quantity == "discharge" else places
        return self.with_units(wording.number(value, min(places, coarse)))
