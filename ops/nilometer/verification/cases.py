"""From a dataset of forecasts and observations to plain arrays, one lead and a few sites at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from nilometer.verification.forecasts import Form, Members, Quantiles
from nilometer_plugins.api import Array, Dates, Flag, NilometerError, Step, month_of

CASES_PER_TILE = 30_000
BYTES_TO_LOAD = 500e6
LEAST_CLIMATOLOGY = 8
_FORECASTS = ("forecast_mean", "forecast_quantile", "ensemble")
_OTHERS = (
    "observed forecast_std climatology_mean climatology_quantile prob_below prob_above tercile_lower "
    "tercile_upper prob_exceedance threshold_value flag baseline_first_year baseline_last_year"
)
_OWN_DIMENSION = {
    "forecast_quantile": "probability",
    "climatology_quantile": "probability",
    "ensemble": "member",
    "prob_exceedance": "threshold",
    "threshold_value": "threshold",
}


@dataclass(frozen=True)
class Forecast:
    """What one forecaster said, (init, site)."""

    form: Form
    mean: Array
    terciles: Array
    """(category, init, site)."""
    exceedance: Array
    """(threshold, init, site)."""


@dataclass(frozen=True)
class Cases:
    """All that is scored at one lead, (init, site). `observed` is NaN for a case that is left out."""

    observed: Array
    forecast: Forecast
    variance: Array
    reference: Forecast
    normal: Array
    """The climatological mean, from which anomalies are taken."""
    category: Array
    """(category, init, site): 1 for the observed tercile, else 0; NaN where terciles mean nothing."""
    exceeded: Array
    """(threshold, init, site)."""


class Record:
    """A checked dataset of forecasts, read as (..., init, site) arrays."""

    def __init__(self, dataset: xr.Dataset, what: str = "hindcast") -> None:
        if not isinstance(dataset, xr.Dataset):
            raise NilometerError(f"The {what} is a {type(dataset).__name__}. Give an xarray.Dataset.")
        names = [name for name in _FORECASTS if name in dataset]
        if not names:
            raise NilometerError(f"The {what} holds no forecast. Give it one of {', '.join(_FORECASTS)}.")
        self._main = names[0]
        dataset = dataset[names + [name for name in _OTHERS.split() if name in dataset]]
        for dim in ("init", "lead", "probability"):
            if dim != "probability" or dim in dataset.dims:
                dataset = _indexed(dataset, dim, what)
        self.dataset = dataset.compute() if dataset.nbytes < BYTES_TO_LOAD else dataset
        own = ("init", "lead", _OWN_DIMENSION.get(self._main))
        self.site_dims = tuple(str(dim) for dim in dataset[self._main].dims if dim not in own)
        self.site_shape = tuple(dataset.sizes[dim] for dim in self.site_dims)
        self._check(what)

    def _check(self, what: str) -> None:
        for name, variable in self.dataset.data_vars.items():
            own = {_OWN_DIMENSION[str(name)]} if name in _OWN_DIMENSION else set()
            if set(variable.dims) - {"init", "lead", *self.site_dims} != own:
                wanted = ", ".join(["init", "lead", *own, *self.site_dims])
                raise NilometerError(f"In the {what}, {name} is over {variable.dims}. Give it ({wanted}).")
        if "probability" in self.dataset.dims:
            levels = self.dataset["probability"].values
            if not ((levels >= 0) & (levels <= 1)).all():
                raise NilometerError(f"The {what}'s probabilities are {levels}. Give them from 0 to 1.")
        if self.dataset["lead"].dtype.kind not in "iuf":
            raise NilometerError(f"The {what}'s leads are not numbers. Give them as whole steps, from 0.")
        try:
            self.inits: Dates = np.asarray(self.dataset["init"].values, "M8[D]")
        except (TypeError, ValueError):
            self.inits = np.array(["NaT"], "M8[D]")
        if self.dataset["init"].dtype.kind in "iuf" or np.isnat(self.inits).any():
            raise NilometerError(f"The {what}'s inits are not dates. Give them as datetime64.")

    @property
    def step(self) -> Step:
        """As the dataset states it, or as `valid_time` shows; else days, unless every init is the first of a month."""
        if self.dataset.attrs.get("step") in list(Step):
            return Step(self.dataset.attrs["step"])
        if (
            self.has("valid_time")
            and self.dataset["valid_time"].dtype.kind == "M"
            and self.dataset["lead"].any()
        ):
            valid = (
                self.dataset["valid_time"]
                .broadcast_like(self.dataset["init"])
                .isel(init=0)
                .values.astype("M8[D]")
            )
            for step in Step:
                if np.all(step.add(self.inits[0], self.dataset["lead"].values) == valid):
                    return step
        return Step.MONTH if (self.inits == self.inits.astype("M8[M]")).all() else Step.DAY

    @property
    def weights(self) -> Array:
        """The cosine of latitude on a grid, and 1 for stations, (site,)."""
        weight = xr.Variable((), 1.0)
        if "lat" in self.site_dims and "lat" in self.dataset.coords:
            weight = xr.Variable("lat", np.cos(np.deg2rad(self.dataset["lat"].values.astype(float))))
        return _spread(weight, dict(zip(self.site_dims, self.site_shape, strict=True))).ravel()

    @property
    def chance_skill(self) -> float:
        """The skill of knowing the climate exactly, against one estimated from the baseline's n years.

        For squared error and CRPS alike it is 1 / (n + 1). It is 0 where the years are not stated.
        """
        if not self.has("baseline_first_year", "baseline_last_year"):
            return 0.0
        years = self.dataset["baseline_last_year"] - self.dataset["baseline_first_year"] + 1
        return float((1 / (years.where(years > 0) + 1)).mean().fillna(0))

    def tiles(self) -> Iterator[tuple[dict[str, slice], slice]]:
        """Runs of sites: each as a selection of the dataset, and as a slice of the flattened site axis."""
        if not self.site_dims:
            yield {}, slice(0, 1)
            return
        row = int(np.prod(self.site_shape[1:]))
        rows = max(CASES_PER_TILE // (row * len(self.inits)), 1)
        for first in range(0, self.site_shape[0], rows):
            yield {self.site_dims[0]: slice(first, first + rows)}, slice(first * row, (first + rows) * row)

    def get(self, name: str, where: dict[str, Any]) -> Array:
        """A variable at one lead and tile, as float64, with infinities as NaN."""
        own = [_OWN_DIMENSION[name]] if name in _OWN_DIMENSION else []
        sizes = {dim: self.dataset.sizes[dim] for dim in (*own, "init", *self.site_dims)}
        sizes |= {dim: len(range(sizes[dim])[part]) for dim, part in where.items() if dim != "lead"}
        values = _spread(self.dataset.variables[name].isel(where, missing_dims="ignore"), sizes)
        values[np.isinf(values)] = np.nan
        return values.reshape(*values.shape[: len(own) + 1], int(np.prod(values.shape[len(own) + 1 :])))

    def present(self, where: dict[str, Any]) -> Array:
        """Where there is a forecast, (init, site)."""
        known = np.isfinite(self.get(self._main, where))
        return known if known.ndim == 2 else np.asarray(known.any(axis=0))

    def form(self, where: dict[str, Any], use_ensemble: bool, fair: bool) -> Form:
        """The fullest account of the distribution that the dataset has."""
        quantiles = "forecast_quantile" in self.dataset and self.dataset.sizes["probability"] > 2
        if "ensemble" in self.dataset and (use_ensemble or not quantiles):
            return Members(self.get("ensemble", where), fair)
        gaussian = self.has("forecast_mean", "forecast_std")
        if quantiles or ("forecast_quantile" in self.dataset and not gaussian):
            return self.quantiles("forecast_quantile", where)
        mean = self.get("forecast_mean", where)
        std = self.get("forecast_std", where) if gaussian else 0.0
        return Quantiles(ndtr(np.array([-1.0, 1.0])), np.stack([mean - std, mean + std]))

    def quantiles(self, name: str, where: dict[str, Any]) -> Quantiles:
        levels, values = self.dataset["probability"].values.astype(float), self.get(name, where)
        if len(levels) == 1:
            return Quantiles(np.array([0.25, 0.75]), values[[0, 0]])
        return Quantiles(levels, values)

    def has(self, *names: str) -> bool:
        return all(name in self.dataset.variables for name in names)

    @property
    def has_climate(self) -> bool:
        """Whether it states a climatological distribution. One quantile is none, and too easy to beat."""
        return self.has("climatology_quantile") and self.dataset.sizes["probability"] > 1

    def edges(self, where: dict[str, Any]) -> Array | None:
        """The two tercile edges, if the dataset states them."""
        names = ("tercile_lower", "tercile_upper")
        return np.stack([self.get(name, where) for name in names]) if self.has(*names) else None

    def thresholds(self, where: dict[str, Any]) -> Array:
        """The value of each threshold, (threshold, init, site), or an array that broadcasts to that."""
        if not self.has("prob_exceedance"):
            return np.empty((0, 1, 1))
        if self.has("threshold_value"):
            return self.get("threshold_value", where)
        if not self.has("threshold") or self.dataset["threshold"].dtype.kind not in "iuf":
            raise NilometerError("The thresholds have no values. Add the variable threshold_value.")
        return self.dataset["threshold"].values.astype(float)[:, None, None]

    def forecast(self, where: dict[str, Any], form: Form, edges: Array, thresholds: Array) -> Forecast:
        """The stated probabilities where they are of these very events, and else those of `form`."""
        if self.has("prob_below", "prob_above") and _same(self.edges(where), edges):
            below, above = self.get("prob_below", where), self.get("prob_above", where)
        else:
            below, above = form.below(edges[0]), form.above(edges[1])
        if len(thresholds) and _same(self.thresholds(where), thresholds):
            exceedance = self.get("prob_exceedance", where)
        else:
            exceedance = _exceedance(form, thresholds, below.shape)
        mean = self.get("forecast_mean", where) if self.has("forecast_mean") else form.mean
        return Forecast(form, mean, np.stack([below, 1 - below - above, above]), exceedance)


def gather(
    record: Record, other: Record | None, where: dict[str, Any], keep: Array, use_ensemble: bool, fair: bool
) -> Cases:
    """The cases that `keep` marks at one lead and tile. The reference is `other`, or else climatology."""
    observed = record.get("observed", where)
    if record.has_climate:
        climate = record.quantiles("climatology_quantile", where)
    else:
        targets = record.step.add(record.inits, record.dataset["lead"].values[where["lead"]])
        climate = _sample_climate(observed, month_of(targets))
    normal = record.get("climatology_mean", where) if record.has("climatology_mean") else climate.mean
    observed[~keep] = np.nan
    edges, thresholds = record.edges(where), record.thresholds(where)
    if edges is None:
        edges = np.stack([climate.quantile(1 / 3), climate.quantile(2 / 3)])
        edges[:, climate.quantile(0.01) == edges[0]] = np.nan
    form = record.form(where, use_ensemble, fair)
    if other is None:
        thirds = np.full((3, *observed.shape), 1 / 3)
        reference = Forecast(climate, normal, thirds, _exceedance(climate, thresholds, observed.shape))
    else:
        reference = other.forecast(where, other.form(where, use_ensemble, fair), edges, thresholds)

    meaningful = keep & (edges[0] < edges[1])
    if record.has("flag"):
        meaningful &= np.nan_to_num(record.get("flag", where)).astype(np.int64) & int(Flag.TOO_DRY) == 0
    below, above = observed < edges[0], observed > edges[1]
    stated = record.has("forecast_std") and not isinstance(form, Members)
    return Cases(
        observed=observed,
        forecast=record.forecast(where, form, edges, thresholds),
        variance=record.get("forecast_std", where) ** 2 if stated else form.variance,
        reference=reference,
        normal=normal,
        category=np.where(meaningful, np.stack([below, ~below & ~above, above]), np.nan),
        exceeded=(observed > thresholds) + 0 * (observed + thresholds),
    )


def _sample_climate(observed: Array, months: Array) -> Quantiles:
    """The distribution of the observations themselves, for each calendar month of the target."""
    levels = np.linspace(0.025, 0.975, 20)
    values = np.empty((len(levels), *observed.shape))
    for month in np.unique(months):
        sample = Members(observed[months == month])
        table = np.stack([sample.quantile(level) for level in levels])
        values[:, months == month] = np.where(sample.count >= LEAST_CLIMATOLOGY, table, np.nan)[:, None]
    return Quantiles(levels, values)


def _exceedance(form: Form, thresholds: Array, shape: tuple[int, ...]) -> Array:
    return np.array([form.above(np.broadcast_to(each, shape)) for each in thresholds]).reshape(-1, *shape)


def _spread(variable: xr.Variable, sizes: dict[str, int]) -> Array:
    """A float64 copy with exactly these dimensions."""
    values = variable.set_dims(sizes).values  # type: ignore[no-untyped-call]
    return np.array(values, dtype=np.float64, order="C")


def _same(these: Array | None, those: Array) -> bool:
    return these is not None and these.shape == those.shape and np.allclose(these, those, 1e-6, 0, True)


def _indexed(dataset: xr.Dataset, dim: str, what: str) -> xr.Dataset:
    """The dataset with `dim` as a sorted dimension."""
    if dim not in dataset.coords:
        raise NilometerError(f"The {what} has no coordinate '{dim}'. Add it, or rename the one that it has.")
    if dim not in dataset.dims:
        return dataset.expand_dims(dim)
    index = dataset.indexes[dim]
    if not index.is_unique:
        raise NilometerError(f"The {what} has the {dim} {index[index.duplicated()][0]} twice. Drop one.")
    if not len(index):
        raise NilometerError(f"The {what} has no {dim} at all. Select a wider range.")
    return dataset if index.is_monotonic_increasing else dataset.sortby(dim)
