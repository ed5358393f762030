"""Several panels on one sheet: the pictures that `--out FILE.png` writes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from nilometer import wording
from nilometer.figures import palette
from nilometer.figures.canvas import Key, Panel, style, value_axis
from nilometer.figures.fan import fan
from nilometer.figures.maps import skill_map, tercile_map
from nilometer.figures.skill import reliability, skill_by_lead
from nilometer.outlook import Outlook

MOST_PANELS = 12
DPI = 130


def draw_forecast(path: Path, forecast: xr.Dataset, observed: xr.DataArray | None) -> None:
    """A fan chart for each station, or a map of the likeliest tercile for each lead."""
    outlook = Outlook(forecast)
    grid = outlook.layout == "grid"
    count = outlook.mean.shape[0 if grid else 1]
    panels = [
        tercile_map(outlook, n) if grid else fan(outlook, n, observed) for n in range(min(count, MOST_PANELS))
    ]
    columns = int(np.ceil(np.sqrt(len(panels)))) if grid else 1 + (len(panels) > 3)
    rows = -(-len(panels) // columns)
    with style(10):
        width = 8 if columns == 1 else 11
        figure = Figure(
            figsize=(width, 1.3 + rows * (0.4 + panels[0].height(width / columns))), layout="constrained"
        )
        for number, panel in enumerate(panels, 1):
            _place(figure.add_subplot(rows, columns, number), panel)
        keys = list(dict.fromkeys(key for panel in panels for key in panel.key))
        figure.legend(**_legend(keys), loc="outside lower center", ncols=3 if grid else 5)
        some = f" (first {len(panels)} of {count} {'leads' if grid else 'stations'})" * (len(panels) < count)
        figure.suptitle(
            f"{_subject(forecast)}, issue of {wording.date_name(outlook.init, outlook.step)}{some}"
        )
        figure.savefig(path, dpi=DPI)


def draw_scores(path: Path, scores: xr.Dataset, hindcast: xr.Dataset) -> None:
    """Skill by lead; and the track record, reliability and PIT histogram of the first lead."""
    lead, outlook = int((scores["sample_size"] > 0).values.argmax()), Outlook(hindcast)
    first = scores.isel(lead=lead)
    if outlook.layout == "grid":
        record = skill_map(outlook, lead, outlook.flat(first["crpss_by_site"]))
    else:
        record = (
            _ranking(first)
            if outlook.layout == "stations"
            else _series(hindcast.isel(lead=lead), outlook.units)
        )
    panels = [
        record,
        skill_by_lead(scores),
        *filter(None, [reliability(first, outlook.quantity)]),
        _pit_histogram(first),
    ]
    with style(10):
        figure = Figure(figsize=(11, 8), layout="constrained")
        for axes, panel in zip(
            figure.subplot_mosaic("aaa;bcd" if len(panels) == 4 else "aa;bc").values(), panels, strict=True
        ):
            _place(axes, panel)
            if panel.key:
                below = (0.5, -0.06 if panel is record else -0.17)
                axes.legend(**_legend(panel.key), loc="upper center", bbox_to_anchor=below, ncols=2)
        figure.suptitle(
            f"{_subject(hindcast)}\n{scores.scheme}, inits {scores.first_init} to {scores.last_init}. Skill is the "
            f"CRPSS against {scores.reference}; the other panels are of lead {outlook.leads[lead]}"
        )
        figure.savefig(path, dpi=DPI)


def _subject(forecast: xr.Dataset) -> str:
    return f"{forecast.attrs.get('variable') or 'Values'} by {forecast.processor}"


def _place(axes: Axes, panel: Panel) -> None:
    panel.draw(axes)
    axes.set_title(panel.title[:60] + f" ({panel.subtitle})" * bool(panel.subtitle), loc="left")


def _legend(keys: Sequence[Key]) -> dict[str, Any]:
    def handle(key: Key) -> Artist | tuple[Artist, ...]:
        if key.shape in ("line", "dashed", "dots"):
            marker = "." if key.shape == "dots" else ""
            return Line2D(
                [], [], color=key.colours[0], linestyle="--" if key.shape == "dashed" else "-", marker=marker
            )
        if key.shape == "band":
            return Patch(facecolor=key.colours[0], edgecolor=key.colours[1])
        if key.shape == "hatch":
            return Patch(facecolor="white", edgecolor=key.colours[0], hatch="//////")
        return tuple(Patch(facecolor=colour, edgecolor=palette.RULE, linewidth=0.5) for colour in key.colours)

    return {
        "handles": [handle(key) for key in keys],
        "labels": [key.label + f" ({', '.join(key.ticks)}%)" * bool(key.ticks) for key in keys],
        "handler_map": {tuple: HandlerTuple(ndivide=None, pad=0)},
        "handlelength": 5 if any(key.ticks for key in keys) else 2,
    }


def _pit_histogram(scores: xr.Dataset) -> Panel:
    def draw(axes: Axes) -> None:
        axes.bar(scores["bin"], 100 * scores["pit_histogram"], 0.09, color=palette.INNER_BAND)
        axes.axhline(10, color=palette.MUTED, linewidth=0.8)
        axes.set_xlabel("Forecast's probability of a lower value")
        value_axis(axes, "%")

    return Panel("PIT histogram", "share of observations", "", draw)


def _ranking(scores: xr.Dataset) -> Panel:
    ranked = scores[["crpss_by_site", "crpss_low_by_site", "crpss_high_by_site"]].sortby("crpss_by_site")
    middle, low, high = 100 * ranked.to_dataarray().values

    def draw(axes: Axes) -> None:
        places = np.arange(len(middle))
        axes.vlines(places, low, high, color=palette.OUTER_BAND, linewidth=3)
        axes.plot(places, middle, "o", color=palette.BLUE, markersize=4)
        axes.axhline(0, color=palette.MUTED, linewidth=0.8)
        axes.set_xlim(-1, len(places))
        if len(places) <= 2 * MOST_PANELS:
            axes.set_xticks(
                places, [str(name)[:20] for name in ranked["station"].values], rotation=30, ha="right"
            )
        value_axis(axes, "%")

    return Panel("Skill of each station", "in rising order", "", draw)


def _series(hindcast: xr.Dataset, units: str) -> Panel:
    lines = {
        "observed": Key("Observed", "line", (palette.INK,)),
        "forecast_mean": Key("Forecast mean", "line", (palette.BLUE,)),
    }

    def draw(axes: Axes) -> None:
        for name, key in lines.items():
            axes.plot(
                hindcast["valid_time"], hindcast[name].values.ravel(), color=key.colours[0], linewidth=0.9
            )
        value_axis(axes)

    return Panel("Forecast and observed", units, "", draw, tuple(lines.values()))
