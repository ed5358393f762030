"""The pictures that `--out FILE.png` draws."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nilometer.cli._tables import date_text, describe, site_dims, target_text
from nilometer.engine import Job
from nilometer_plugins.api import Flag

MOST_PANELS = 12
_BLUE, _ORANGE, _GREY, _BLANK = "#0072b2", "#d55e00", "#666666", "#e4e4e4"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "date.converter": "concise",
    "figure.constrained_layout.use": True,
    "savefig.dpi": 130,
}


def draw_forecast(path: Path, forecast: xr.Dataset, job: Job) -> None:
    """A fan chart for each station, or a map of the likeliest tercile for each lead."""
    issue, dims = forecast.isel(init=0), site_dims(forecast)
    dim = "lead" if "lat" in dims else "station"
    count = issue.sizes.get(dim, 1)
    shown = min(count, MOST_PANELS)
    columns = int(np.ceil(np.sqrt(shown))) if dim == "lead" else 1 + (shown > 3)
    rows = -(-shown // columns)
    with mpl.rc_context(_STYLE):
        tall = max(5.5 / columns, 2.6) if dim == "lead" else 2.4
        figure = Figure(figsize=(8 if columns == 1 else 11, 1.8 + tall * rows))
        panels = [figure.add_subplot(rows, columns, number + 1) for number in range(shown)]
        if dim == "lead":
            _tercile_maps(figure, panels, issue)
        else:
            past = _recent(job, issue)
            for number, axes in enumerate(panels):
                site = {dim: number} if dims else {}
                _fan(axes, issue.isel(site), past.isel(site))
            figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
        some = f" (first {shown} of {count} {dim}s)" if shown < count else ""
        figure.suptitle(f"{describe(forecast)}\ninit {date_text(issue['init'].values, issue)}{some}")
        figure.savefig(path)


def draw_scores(path: Path, scores: xr.Dataset, hindcast: xr.Dataset) -> None:
    """Skill by lead; and the track record, reliability and PIT histogram of the first lead."""
    index = int((scores["sample_size"] > 0).values.argmax())
    first, lead = scores.isel(lead=index), f"lead {scores['lead'].values[index]}"
    with mpl.rc_context(_STYLE):
        figure = Figure(figsize=(11, 7.5))
        axes = figure.subplot_mosaic("aaa;bcd")
        _track_record(figure, axes["a"], first, hindcast.isel(lead=index), lead)

        axes["b"].axhline(0, color=_GREY, linewidth=0.8)
        axes["b"].vlines(
            scores["lead"], scores["crpss_low"], scores["crpss_high"], color=_BLUE, alpha=0.4, lw=3
        )
        axes["b"].plot(scores["lead"], scores["crpss"], "o-", color=_BLUE, markersize=4)
        axes["b"].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes["b"].set(title=f"CRPSS, with its {scores.confidence:.0%} range", xlabel=f"Lead ({scores.step}s)")

        axes["c"].plot([0, 1], [0, 1], color=_GREY, linewidth=0.8)
        for category, colour, marker in (("below", _BLUE, "v"), ("above", _ORANGE, "^")):
            curve = first[["reliability_probability", "reliability_frequency", "reliability_count"]]
            stated, seen, count = curve.sel(category=category).to_dataarray().values
            often = count >= max(5, 0.005 * count.sum())
            axes["c"].plot(
                stated[often], seen[often], marker=marker, color=colour, label=f"{category} normal"
            )
        axes["c"].set(
            title=f"Reliability, {lead}", xlabel="Forecast probability", ylabel="Observed frequency"
        )
        axes["c"].legend()

        axes["d"].bar(first["bin"], first["pit_histogram"], 0.09, color=_BLUE)
        axes["d"].axhline(0.1, color=_GREY, linewidth=0.8)
        axes["d"].set(title=f"PIT histogram, {lead}", xlabel="Forecast's probability of a lower value")
        axes["d"].set_ylabel("Share of observations")
        period = f"inits {scores.first_init} to {scores.last_init}"
        figure.suptitle(f"{describe(hindcast)}\n{scores.scheme}, {period}, against {scores.reference}")
        figure.savefig(path)


def _recent(job: Job, issue: xr.Dataset) -> xr.DataArray:
    """The observed counterparts of the targets, for the periods that had ended by the init."""
    init, first = issue["init"].values, int(issue["lead"][0])
    starts = job.step.add(init, np.arange(-max(3 * issue.sizes["lead"], 36), 0) - issue.span + 1)
    observed = job.observed(job.step.add(starts, -first)).isel(lead=0)
    return observed.assign_coords(init=starts.astype("M8[s]"))


def _fan(axes: Axes, site: xr.Dataset, past: xr.DataArray) -> None:
    time, levels = site["valid_time"].values, site["probability"].values
    quantiles = site["forecast_quantile"].transpose("probability", ...).values
    pairs = {(abs(levels - tail).argmin(), abs(levels - 1 + tail).argmin()) for tail in (0.05, 0.25)}
    for (low, high), alpha in zip(sorted(pairs), (0.2, 0.4), strict=False):
        style: dict[str, Any] = {
            "color": _BLUE,
            "alpha": alpha,
            "label": f"{100 * levels[low]:g}–{100 * levels[high]:g}%",
        }
        if len(time) > 1:
            axes.fill_between(time, quantiles[low], quantiles[high], linewidth=0, **style)
        else:
            axes.vlines(time, quantiles[low], quantiles[high], linewidth=9, **style)
    axes.plot(time, site["forecast_mean"], ".-", color=_BLUE, label="Forecast mean")
    axes.plot(past["init"], past, ".-", color="black", linewidth=1, markersize=4, label="Observed")
    axes.set_ylabel(site["forecast_mean"].attrs.get("units", ""))
    axes.set_title(str(site["station"].item()) if "station" in site.coords else "")


def _tercile_maps(figure: Figure, panels: list[Axes], issue: xr.Dataset) -> None:
    shades = (
        ("YlOrBr", "Purples", "GnBu") if issue.quantity == "precipitation" else ("Blues", "Purples", "OrRd")
    )
    norm = BoundaryNorm([40, 50, 60, 70, 80, 100], 5)
    colours = [ListedColormap(mpl.colormaps[name](np.linspace(0.3, 0.95, 5))) for name in shades]
    names = ("below", "normal", "above")
    for lead, axes in enumerate(panels):
        one = issue.isel(lead=lead)
        chances = 100 * np.stack([one[f"prob_{name}"].values for name in names])
        chances[:, one["flag"].values & int(Flag.TOO_DRY) > 0] = np.nan
        _map(axes, one, 0 * chances[0], cmap=ListedColormap(["white"]))
        for chance, shade in zip(chances, colours, strict=True):
            likeliest = np.where(((chance > chances).sum(axis=0) == 2) & (chance >= 40), chance, np.nan)
            _map(axes, one, likeliest, cmap=shade, norm=norm)
        axes.set_title(f"{target_text(one)}, lead {one['lead'].item()}")
    for name, shade in zip(names, colours, strict=True):
        label = f"Chance of {name} normal (%)".replace("normal normal", "near normal")
        figure.colorbar(ScalarMappable(norm, shade), ax=panels, label=label, shrink=0.6, aspect=30, pad=0.01)
    figure.supxlabel(
        "White: no one tercile leads with 40% or more. Grey: too dry for terciles, or no forecast.",
        fontsize=9,
    )


def _track_record(figure: Figure, axes: Axes, scores: xr.Dataset, hindcast: xr.Dataset, lead: str) -> None:
    dims, skill = site_dims(hindcast), scores["crpss_by_site"]
    if "lat" in dims:
        reach = max(float(abs(skill).quantile(0.98).fillna(0)), 0.1)
        mesh = _map(axes, scores, skill.values, cmap="RdBu", vmin=-reach, vmax=reach)
        figure.colorbar(mesh, cax=axes.inset_axes((1.04, 0, 0.04, 1)), label="CRPSS", extend="both")
        axes.set_title(f"Skill of each cell, {lead}")
    elif skill.size > 1:
        ranked = scores[["crpss_by_site", "crpss_low_by_site", "crpss_high_by_site"]].sortby(skill)
        position, (middle, low, high) = np.arange(skill.size), ranked.to_dataarray().values
        axes.vlines(position, low, high, color=_BLUE, alpha=0.4)
        axes.plot(position, middle, "o", color=_BLUE, markersize=4)
        axes.axhline(0, color=_GREY, linewidth=0.8)
        if skill.size <= 2 * MOST_PANELS:
            axes.set_xticks(
                position, [str(n)[:20] for n in ranked["station"].values], rotation=30, ha="right"
            )
        axes.set(title=f"Skill of each station, in rising order, {lead}", ylabel="CRPSS")
    else:
        series = hindcast.squeeze(dims)
        axes.plot(series["valid_time"], series["observed"], color="black", linewidth=0.8, label="Observed")
        axes.plot(series["valid_time"], series["forecast_mean"], color=_BLUE, lw=1, label="Forecast mean")
        axes.set(title=f"Forecast and observed, {lead}", ylabel=series["observed"].attrs.get("units", ""))
        axes.legend(ncols=2)


def _map(axes: Axes, grid: xr.Dataset, values: Any, **style: Any) -> Any:
    axes.set(facecolor=_BLANK, xlabel="Longitude (°E)", ylabel="Latitude (°N)", aspect="equal")
    return axes.pcolormesh(grid["lon"].values, grid["lat"].values, values, shading="nearest", **style)
