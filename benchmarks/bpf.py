"""The skill of `bpf` on real projections and initialised runs, and its speed."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import nilometer
from benchmarks.report import DATA, Figure, report, timed
from nilometer.prepare.completeness import aggregate
from nilometer_plugins.api import Array

PROBABILITIES = (np.arange(100) + 0.5) / 100
YEARS = 20


def scores(truth: xr.DataArray, models: xr.DataArray, init: int, recipe: str) -> Array:
    """The CRPS and the coverage of the 95% interval, over the twenty years from `init`."""
    record, later = (
        truth.sel(time=slice("1880", str(init - 1))),
        truth.sel(time=slice(str(init), None))[:YEARS],
    )
    if recipe == "raw":
        base = {"time": slice(str(init - 30), str(init - 1))}
        members = (
            models.sel(time=later["time"]) - models.sel(base).mean("time") + record.sel(base).mean("time")
        ).values
        members, count = np.moveaxis(members, 1, 0), models.sizes["model"]
        crps = (
            np.abs(members - later.values).mean()
            - np.abs(members - members[:, None]).sum(0).mean() / count / 2
        )
        low, high = np.quantile(members, [0.025, 0.975], axis=0)
    else:
        settings: dict[str, Any] = {
            "horizon": YEARS,
            "probabilities": tuple(PROBABILITIES),
            "options": {"recipe": recipe},
        }
        forecast = nilometer.forecast("bpf", observations=record, model=models, **settings)
        quantiles = np.moveaxis(forecast["forecast_quantile"].values[0], 1, 0)
        miss = np.moveaxis(later.values - quantiles, 0, -1)
        crps, low, high = 2 * (miss * (PROBABILITIES - (miss < 0))).mean(), quantiles[2], quantiles[-3]
    return np.array([crps, ((low <= later.values) & (later.values <= high)).mean()])


def perfect_model(models: xr.DataArray, init: int, recipe: str) -> Array:
    """`scores`, with each model in turn as the truth and the others as the ensemble."""
    each = [
        scores(models.sel(model=name, drop=True), models.drop_sel(model=name), init, recipe)
        for name in models["model"].values
    ]
    return np.asarray(np.mean(each, axis=0))


def projections(gistemp: xr.DataArray, atlas: xr.DataArray) -> Iterator[Figure]:
    world, regions = atlas.sel(station="world", drop=True), atlas.drop_sel(station="world")
    for what, score, most in (
        ("GISTEMP, 2006-2025", partial(scores, aggregate(gistemp), world, 2006), 0.125),
        ("Each model as the truth, world, 2006-2025", partial(perfect_model, world, 2006), 0.16),
        ("Each model as the truth, 58 regions, 2006-2025", partial(perfect_model, regions, 2006), None),
        ("Each model as the truth, world, 2041-2060", partial(perfect_model, world, 2041), None),
    ):
        recipes = ["default", "paper", "raw", *(["bivariate"] if what.startswith("GISTEMP") else [])]
        found = {recipe: score(recipe) for recipe in recipes}
        crps, coverage = found.pop("default")
        others = [", ".join(f"{name} {each[part]:.3f}" for name, each in found.items()) for part in (0, 1)]
        target, met = (f"at most {most}", crps <= most) if most else ("", None)
        yield Figure(f"{what}: CRPS, °C", f"{crps:.3f}", others[0], target, met)
        yield Figure(f"{what}: 95% coverage", f"{coverage:.3f}", others[1], "at least 0.85", coverage >= 0.85)


def initialised(gistemp: xr.DataArray) -> Iterator[Figure]:
    def errors(processor: str, **arguments: Any) -> tuple[float, float]:
        result = nilometer.hindcast(processor, scheme="leave-one-year-out", **arguments)
        result = result.sel(init=result["init"].dt.month == result["init"].dt.month[0])
        low, high = (result["forecast_quantile"].sel(probability=p) for p in (0.05, 0.95))
        held = ((low <= result["observed"]) & (result["observed"] <= high)).where(
            result["observed"].notnull()
        )
        return float(np.sqrt(((result["forecast_mean"] - result["observed"]) ** 2).mean())), float(
            held.mean()
        )

    folder, forcing = DATA / "nmme/indices", nilometer.read(DATA / "climate/co2/RCP45_MIDYR_CONC.DAT")
    nmme = nilometer.read(folder / "nmme_n34a_GMSTa_199106-202606.nc", "GMSTa")
    decadal = nilometer.read(folder / "CESM-DP-LE.SST.global.nc")
    sea = nilometer.read(folder / "ERSSTv4.global.mean.nc")
    for what, record, runs, start, end, leads in (
        ("NMME, GISTEMP", gistemp, nmme, "1991-06", "2024-06", range(9)),
        ("CESM decadal hindcasts, ERSST", sea, decadal, "1960", "2005", range(1, 11)),
    ):
        shared = {
            "observations": record,
            "forcing": forcing,
            "start": start,
            "end": end,
            "leads": tuple(leads),
        }
        (rmse, coverage), (alone, _) = errors("bpf", model=runs, **shared), errors("stocsips", **shared)
        published = errors("bpf", model=runs, options={"recipe": "paper"}, **shared)
        figure = partial(
            Figure, f"{what}: RMSE, °C", f"{rmse:.4f}", f"`stocsips` {alone:.4f}, paper {published[0]:.4f}"
        )
        met = rmse <= min(0.115, 0.8 * alone)
        yield figure("at most 0.115, and 20% below `stocsips`", met) if runs is nmme else figure()
        yield Figure(f"{what}: 90% coverage", f"{coverage:.3f}", f"paper {published[1]:.3f}")


def speed(atlas: xr.DataArray) -> Iterator[Figure]:
    """One model's past stands in for the regions' observations."""
    regions = atlas.drop_sel(station="world")
    for what, models, most in (
        ("one region", regions.isel(station=0, drop=True), 2),
        ("58 regions", regions, 30),
    ):
        record = models.isel(model=0, drop=True).sel(time=slice("1880", "2005"))
        seconds = timed(partial(nilometer.forecast, "bpf", observations=record, model=models))
        yield Figure(
            f"Ten models to 2100, {what}", f"{seconds:.2f} s", target=f"under {most} s", met=seconds < most
        )


def main() -> None:
    gistemp = nilometer.read(DATA / "climate/gistemp/v4_2026-05/GLB.Ts+dSST.csv")
    atlas = aggregate(nilometer.read(DATA / "climate/cmip6_atlas/*.csv.gz"))
    method = (
        "Annual means from 1880 and ten CMIP6 models (historical and SSP2-4.5) from the IPCC Atlas. `raw` is the "
        "models re-centred on the last 30 observed years; `paper` pools one posterior for each model. The default's "
        "constants were chosen on other periods and six of the regions, one trial of which was 2006-2025. "
        "Initialised runs are scored with one year left out: the NMME's June starts of 1991-2024 at leads 0-8 "
        "months, and CESM's starts of 1960-2005 at leads 1-10 years."
    )
    figures = [*projections(gistemp, atlas), *initialised(gistemp), *speed(atlas)]
    report("bpf", "Climate models weighed by the evidence", method, figures)


if __name__ == "__main__":
    main()
