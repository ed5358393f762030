"""The `pool` processor: a weighted mixture of other processors' forecasts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from nilometer.engine.folds import Fold, known_at
from nilometer.pooling.weights import LEVELS, best_weights, crps_matrix
from nilometer_plugins.api import (
    Array,
    Distribution,
    Flag,
    Inputs,
    Mixture,
    NilometerError,
    Options,
    Prediction,
    Processor,
    Variable,
)

_BLOCKS = 3
_MOST_INITS = 72
_MOST_YEARS = 36


class Component(Options):
    """One of the forecasts that are pooled."""

    processor: str
    options: dict[str, Any] = Field(default_factory=dict)
    label: str = ""
    """Default: the processor's name."""
    roles: tuple[str, ...] | None = None
    """The inputs that it gets. Default: all that it takes."""
    models: tuple[str, ...] | None = None
    """The models that it gets. Default: all."""


def _named(given: object) -> object:
    return {"processor": given} if isinstance(given, str) else given


class PoolOptions(Options):
    components: tuple[Annotated[Component, BeforeValidator(_named)], ...] = Field(
        default=(Component(processor="climatology"), Component(processor="persistence")),
        min_length=2,
        max_length=12,
    )
    """Processors by name, or as tables of `processor`, `options`, `label`, `roles` and `models`."""


@dataclass(frozen=True)
class PoolFit:
    fits: tuple[Any, ...]
    weights: Array
    """(component, lead, site)."""


@dataclass(frozen=True)
class _Part:
    """A component, ready to run on its share of the pool's inputs."""

    processor: Processor[Any, Any]
    component: Component

    @property
    def roles(self) -> set[str]:
        return set(self.processor.roles) & set(self.component.roles or self.processor.roles)

    def fit(self, inputs: Inputs) -> Any:
        return self.processor.fit(self._share(inputs))

    def predict(self, fitted: Any, inputs: Inputs) -> Prediction:
        answer = self.processor.predict(fitted, self._share(inputs))
        return answer if isinstance(answer, Prediction) else Prediction(answer)

    def _share(self, inputs: Inputs) -> Inputs:
        roles = self.roles
        runs, projection = (inputs.runs, inputs.projection) if "model" in roles else (None, None)
        if runs:
            values = runs.values if self.processor.uses_members else runs.ensemble_mean[:, :, :, None]
            names, kept = self._own(runs.models)
            runs = replace(runs, models=names, values=values[:, :, kept])
        if projection:
            names, kept = self._own(projection.models)
            projection = replace(projection, models=names, values=projection.values[:, kept])
        forcing = inputs.forcing if "forcing" in roles else None
        predictor = inputs.predictor if "predictor" in roles else None
        return replace(inputs, runs=runs, projection=projection, forcing=forcing, predictor=predictor)

    def _own(self, models: tuple[str, ...]) -> tuple[tuple[str, ...], slice | list[int]]:
        if self.component.models is None:
            return models, slice(None)
        kept = [position for position, name in enumerate(models) if name in self.component.models]
        if not kept:
            raise NilometerError(
                f"The pool's '{self.component.label}' needs one of the models {', '.join(self.component.models)}, "
                f"but this init has only {', '.join(models)}. Wait for its run, or mend the names."
            )
        return tuple(models[position] for position in kept), kept


class Pool(Processor[PoolOptions, PoolFit]):
    """Other processors' forecasts, mixed with the weights that scored best in cross-validation.

    The cross-validation lies inside each fit, on its training data alone, so a hindcast of the pool is as
    honest as those of its components.
    """

    name = "pool"
    options_model = PoolOptions
    roles = {"observations": "required", "model": "optional", "forcing": "optional", "predictor": "optional"}  # noqa: RUF012

    def assemble(self, create: Callable[[str, dict[str, Any]], Processor[Any, Any]]) -> None:
        components = [
            each.model_copy(update={"label": each.label or each.processor})
            for each in self.options.components
        ]
        if len({each.label for each in components}) < len(components):
            raise NilometerError("Two components of the pool have one name. Give each its own `label`.")
        self._parts = [_Part(create(each.processor, each.options), each) for each in components]
        processors = [part.processor for part in self._parts]
        needed = {
            role: need for each in processors for role, need in each.roles.items() if need == "required"
        }
        vars(self).update(
            version="+".join([Pool.version, *(each.version for each in processors)]),
            roles={**Pool.roles, **needed},
            uses_members=any(each.uses_members for each in processors if "model" in each.roles),
        )

    @property
    def halo(self) -> float:
        return max(part.processor.halo for part in self._parts)

    @property
    def expensive(self) -> bool:
        return any(part.processor.expensive for part in self._parts)

    def values_per_site(self, leads: int) -> int:
        own = 2 * len(self._parts) ** 2 * len(LEVELS) * leads
        return own + sum(part.processor.values_per_site(leads) for part in self._parts)

    def fit(self, inputs: Inputs) -> PoolFit:
        self._check_all_models_are_used(inputs)
        fits = tuple(part.fit(inputs) for part in self._parts)
        shape = (len(inputs.leads), inputs.sites.count)
        total, cases = np.zeros((len(fits), len(fits), *shape)), np.zeros(shape)
        for matrix in self._cross_validated(inputs):
            scored = np.isfinite(matrix).all(axis=(0, 1))
            total += np.where(scored, matrix, 0.0)
            cases += scored
        return PoolFit(fits, best_weights(total, cases))

    def predict(self, fitted: PoolFit, inputs: Inputs) -> Prediction:
        predictions = [
            part.predict(each, inputs) for part, each in zip(self._parts, fitted.fits, strict=True)
        ]
        pooled = Mixture(_Stack([each.distribution for each in predictions]), fitted.weights)
        flags = np.stack([np.broadcast_to(each.flags, pooled.shape) for each in predictions])
        flags = np.where(pooled.weights > 0.05, flags, (pooled.weights == 0) * Flag.FALLBACK_USED)
        labels = {"component": np.array([part.component.label for part in self._parts])}
        weights = Variable(
            np.swapaxes(pooled.weights, 0, 1),
            ("lead", "component", "site"),
            "weight in the pool",
            coords=labels,
        )
        return Prediction(pooled, np.bitwise_or.reduce(flags, axis=0), {"weight": weights})

    def _check_all_models_are_used(self, inputs: Inputs) -> None:
        """A model that no component names would be left out in silence."""
        given = inputs.runs or inputs.projection
        lists = [part.component.models for part in self._parts if "model" in part.roles]
        if given and lists and None not in lists:
            named = {name for each in lists for name in each or ()}
            if unused := [name for name in given.models if name not in named]:
                raise NilometerError(
                    f"No component of the pool names the models {', '.join(unused)}. If a source holds several "
                    "models, give the pooled products the same sources, or each model a source of its own."
                )

    def _cross_validated(self, inputs: Inputs) -> Iterator[Array]:
        """The CRPS matrix of each of some past inits, from fits that saw none of its targets."""
        for fold in _folds(inputs):
            try:
                fits = [part.fit(fold.training(inputs)) for part in self._parts]
            except NilometerError:
                continue
            for init in fold.inits:
                known = known_at(inputs, init)
                try:
                    made = [part.predict(each, known) for part, each in zip(self._parts, fits, strict=True)]
                except NilometerError:
                    continue
                quantiles = np.stack([each.distribution.ppf(LEVELS[:, None, None]) for each in made])
                yield crps_matrix(quantiles, inputs.observations.at(known.targets))


def _folds(inputs: Inputs) -> list[Fold]:
    """Recent inits of the training data, in blocks that are held out in turn."""
    observations, step = inputs.observations, inputs.step
    inits = inputs.runs.init if inputs.runs else observations.time[len(observations.time) // 2 :]
    observed = np.isfinite(observations.values).any(axis=1)
    inits = inits[np.isin(step.add(inits, inputs.leads[0]), observations.time[observed])]
    if len(inits) < 2 * _BLOCKS:
        return []
    inits = inits[inits > step.add(inits[-1], -_MOST_YEARS * step.per_year)]
    stride = -(-len(inits) // _MOST_INITS)
    while np.gcd(stride, 12) > 1 and step.per_year == 12:  # so that every calendar month has its turn
        stride += 1
    blocks = np.array_split(inits[::-stride][::-1], _BLOCKS)
    reach = inputs.leads[-1] + observations.span
    return [Fold(block, block[0], step.add(block[-1], reach)) for block in blocks if len(block)]


class _Stack(Distribution):
    """Distributions of (lead, site) as one of (component, lead, site), for a `Mixture` to call."""

    def __init__(self, parts: Sequence[Distribution]) -> None:
        self.parts, self.shape = parts, (len(parts), *parts[0].shape)

    def mean(self) -> Array:
        return np.stack([part.mean() for part in self.parts])

    def std(self) -> Array:
        return np.stack([part.std() for part in self.parts])

    def cdf(self, x: ArrayLike) -> Array:
        return np.stack([part.cdf(_shared(x)) for part in self.parts], axis=-3)

    def ppf(self, p: ArrayLike) -> Array:
        return np.stack([part.ppf(_shared(p)) for part in self.parts], axis=-3)


def _shared(values: ArrayLike) -> Array:
    """Without the component axis, which a mixture gives a length of 1."""
    array = np.asarray(values, float)
    return array[..., 0, :, :] if array.ndim >= 3 else array
