"""`verify`: choosing the cases, and scoring them lead by lead."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import xarray as xr

from nilometer.verification.cases import Record, gather
from nilometer.verification.catalogue import assemble
from nilometer.verification.lead import LeadScores, Plan
from nilometer_plugins.api import Array, NilometerError
from nilometer_plugins.api.units import canonical

MOST_RESAMPLES = 20_000
YEARS_FOR_A_CURVED_TREND = 50


def verify(
    hindcast: xr.Dataset,
    *,
    reference: xr.Dataset | None = None,
    period: Literal["common", "all"] = "common",
    use_ensemble: bool = False,
    fair: bool = False,
    trend_degree: int | None = None,
    confidence: float = 0.95,
    resamples: int = 500,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> xr.Dataset:
    """Score forecasts against their `observed` variable: per lead, by init month and by site.

    Args:
        hindcast: Forecasts over (init, lead, sites), with `observed`.
        reference: Forecasts of the same targets to state skill against, in place of climatology.
        period: `common` scores every lead on the same inits, unless that would lose over half of the
            cases; `all` scores whatever has been observed.
        use_ensemble: Score the members, although there are quantiles.
        fair: Score the members, with the CRPS that an endless ensemble like them would have.
        trend_degree: Of the polynomial in time that `acc_detrended` removes; by default 1, and 2 for
            fifty years or more.
        confidence: Of the intervals from `<score>_low` to `<score>_high`.
        resamples: Of the block bootstrap; 0 leaves its intervals out.
        seed: Of the block bootstrap.
        progress: Called with the work done and the work in all.
    """
    for name, value, fine, wanted in (
        ("period", period, period in ("common", "all"), "'common' or 'all'"),
        ("confidence", confidence, 0 < confidence < 1, "a number between 0 and 1, such as 0.95"),
        ("resamples", resamples, resamples in range(MOST_RESAMPLES + 1), f"0 to {MOST_RESAMPLES}"),
        ("trend_degree", trend_degree, trend_degree in (None, 1, 2, 3), "1, 2 or 3"),
    ):
        if not fine:
            raise NilometerError(f"{name} is {value!r}. Give {wanted}.")
    record = Record(hindcast)
    if not record.has("observed"):
        raise NilometerError(
            "The dataset has no variable 'observed'. Verify a hindcast, or add that variable."
        )
    if (use_ensemble or fair) and not record.has("ensemble"):
        raise NilometerError("The hindcast has no ensemble to score. Make it with members above 0.")
    other = None if reference is None else _aligned(Record(reference, "reference"), record)
    keep, period = _cases(record, other, period)

    scored = record.inits[keep.any(axis=(0, 2))]
    years = (scored[-1] - scored[0]).astype(int) / 365.25
    degree = trend_degree or (2 if years >= YEARS_FOR_A_CURVED_TREND else 1)
    span = int(hindcast.attrs.get("moving_average") or hindcast.attrs.get("span", 1))
    leads = int(keep.any(axis=(1, 2)).sum())
    chance = record.chance_skill if other is None else 0.0
    plan = Plan(record.inits, record.step, span, leads, degree, confidence, int(resamples), seed, chance)
    weights = record.weights / np.average(record.weights, weights=keep.sum(axis=(0, 1)))
    tiles, results = list(record.tiles()), []
    for index, lead in enumerate(record.dataset["lead"].values):
        scores = LeadScores(plan, int(lead))
        for done, (tile, sites) in enumerate(tiles, index * len(tiles) + 1):
            cases = gather(
                record, other, {"lead": index, **tile}, keep[index, :, sites], use_ensemble or fair, fair
            )
            scores.add(cases, weights[sites])
            if progress:
                progress(done, len(tiles) * len(keep))
        results.append(scores.result())

    against = "climatology" if record.has_climate else "sample climatology"
    attrs = {
        key: hindcast.attrs[key] for key in ("processor", "scheme", "step", "span") if key in hindcast.attrs
    }
    attrs |= {
        "reference": against if reference is None else str(reference.attrs.get("processor", "reference")),
        "period": period,
        "first_init": str(scored[0]),
        "last_init": str(scored[-1]),
        "crps_estimator": "fair" if fair else "plain",
        "chance_skill": chance,
        "trend_degree": degree,
        "confidence": confidence,
        "resamples": resamples,
        "seed": seed,
    }
    return assemble(record, results, attrs)


def _cases(
    record: Record, other: Record | None, period: Literal["common", "all"]
) -> tuple[Array, Literal["common", "all"]]:
    """Which cases are scored, (lead, init, site), and the period that they turn out to be."""
    shape = (record.dataset.sizes["lead"], len(record.inits), int(np.prod(record.site_shape)))
    keep = np.zeros(shape, bool)
    for lead in range(len(keep) if keep.size else 0):
        for tile, sites in record.tiles():
            where = {"lead": lead, **tile}
            known = record.present(where) & np.isfinite(record.get("observed", where))
            keep[lead, :, sites] = known if other is None else known & other.present(where)
    if not keep.any():
        also = "" if other is None else ", a reference forecast"
        raise NilometerError(
            f"Nothing to verify: no case has a forecast{also} and an observation. "
            "Choose inits whose targets have been observed."
        )
    common = keep & (keep | ~keep.any(axis=1, keepdims=True)).all(axis=0)
    return (common, "common") if period == "common" and 2 * common.sum() >= keep.sum() else (keep, "all")


def _aligned(other: Record, record: Record) -> Record:
    """The reference on the hindcast's inits, leads and sites."""
    ours, theirs = record.dataset, other.dataset
    for what, mine, yours in (
        ("site dimensions", sorted(record.site_dims), sorted(other.site_dims)),
        ("step", ours.attrs.get("step"), theirs.attrs.get("step")),
        ("span", ours.attrs.get("span"), theirs.attrs.get("span")),
        ("moving average", ours.attrs.get("moving_average", 1), theirs.attrs.get("moving_average", 1)),
        ("units", _units(ours), _units(theirs)),
        *(
            (dim, ours.sizes[dim], theirs.sizes.get(dim))
            for dim in record.site_dims
            if dim not in ours.coords
        ),
    ):
        if None not in (mine, yours) and mine != yours:
            raise NilometerError(
                f"The reference differs from the hindcast in its {what}: {yours} against {mine}. "
                "Make both from the same observations."
            )
    dims = ("init", "lead", *record.site_dims)
    theirs = theirs.reindex({dim: ours[dim].values for dim in dims if dim in ours.coords}, copy=False)
    return Record(theirs.transpose(*dims, ...), "reference")


def _units(dataset: xr.Dataset) -> str | None:
    stated = dataset["forecast_mean"].attrs.get("units") if "forecast_mean" in dataset else None
    return canonical(stated) if stated else None
