"""Maps of the likeliest tercile and of skill."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from nilometer import wording
from nilometer.figures import palette
from nilometer.figures.canvas import Key, Panel, inches
from nilometer.figures.coasts import outlines
from nilometer.outlook import Outlook
from nilometer.wording.likelihood import points
from nilometer_plugins.api import Array, Flag

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HATCHED = "#00000000"
"""A clear cell, through which the hatching beneath shows."""


def tercile_map(outlook: Outlook, lead: int) -> Panel:
    """The favoured tercile of each cell, darker when likelier."""
    ramps, signal = palette.tercile_ramps(outlook.quantity), outlook.signal[lead]
    shade = np.digitize(points(outlook.chances[:, lead].max(axis=0)), palette.CHANCE_EDGES[1:])
    present = np.isfinite(outlook.mean[lead])
    masks = [
        (~present, Key("No forecast", "area", (palette.NO_FORECAST,))),
        (outlook.has(Flag.TOO_DRY)[lead], Key("Too dry to call", "area", (palette.TOO_DRY,))),
        (np.isnan(outlook.chances[0, lead]), Key("No forecast", "area", (palette.NO_FORECAST,))),
        (outlook.has(Flag.NO_SKILL)[lead], Key("No proven skill", "hatch", (palette.HATCH,))),
        (signal == wording.NO_SIGNAL, Key("No clear signal", "area", ("#ffffff",))),
    ]
    colours = [_HATCHED if key.shape == "hatch" else key.colours[0] for _, key in masks]
    cells = np.select(
        [where for where, _ in masks], range(len(masks)), len(masks) + len(ramps[0]) * signal + shade
    )
    ticks = tuple(map(str, palette.CHANCE_EDGES))
    shown = [n for n in range(3) if n != 1 or (signal == 1).any()]
    key = [Key(outlook.categories[n].capitalize(), "ramp", ramps[n], ticks) for n in shown]
    key += dict.fromkeys(each for n, (_, each) in reversed(list(enumerate(masks))) if (cells == n).any())
    shares = [f"{outlook.categories[n]} in {outlook.share(outlook.signal == n, lead):.0%}" for n in range(3)]
    text = f"Map for {outlook.period(lead)}. It favours {wording.listed(shares)} of the area."
    colours += [colour for ramp in ramps for colour in ramp]
    return _map(outlook, cells, colours, (outlook.period(lead), "chance, %", text), key)


def skill_map(outlook: Outlook, lead: int, crpss: Array) -> Panel:
    """`crpss` is (site,)."""
    cells = np.where(np.isfinite(crpss), 1 + np.digitize(100 * crpss, palette.SKILL_EDGES), 0)
    key = [
        Key("Less error than “normal”", "ramp", palette.SKILL_RAMP, ("<0", *map(str, palette.SKILL_EDGES)))
    ]
    mean = outlook.average(crpss, lead)
    text = (
        f"Map of skill in past years, {f'which averages {mean:z.0%}' if np.isfinite(mean) else 'not known'}."
    )
    return _map(
        outlook, cells, [palette.NO_FORECAST, *palette.SKILL_RAMP], ("Skill in past years", "%", text), key
    )


def _map(
    outlook: Outlook, cells: Array, colours: Sequence[str], texts: tuple[str, str, str], key: list[Key]
) -> Panel:
    lon, lat = _edges(outlook.dataset["lon"].values), np.clip(_edges(outlook.dataset["lat"].values), -90, 90)
    cells = cells.reshape(len(lat) - 1, len(lon) - 1)
    box, aspect = _frame(lon, lat, np.reshape(outlook.weights.sum(axis=0) > 0, cells.shape))
    west, south, east, north = box

    def draw(axes: "Axes") -> None:
        from matplotlib.collections import LineCollection
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Rectangle
        from matplotlib.ticker import MaxNLocator

        axes.set(facecolor=palette.NO_FORECAST, xlim=(west, east), ylim=(south, north), box_aspect=aspect)
        if _HATCHED in colours:
            size = float(np.ptp(lon)), float(np.ptp(lat))
            axes.add_patch(
                Rectangle((lon[0], lat[0]), *size, fc="white", ec=palette.HATCH, hatch="//////", lw=0)
            )
        shades = ListedColormap(list(colours))
        axes.pcolormesh(
            lon, lat, cells, cmap=shades, vmin=-0.5, vmax=len(colours) - 0.5, rasterized=True, zorder=2
        )
        for kind, width, colour in (("borders", 0.45, palette.MUTED), ("coasts", 0.55, palette.INK)):
            lines = outlines(kind, *box)  # type: ignore[arg-type]
            axes.add_collection(
                LineCollection(lines, linewidths=width, colors=colour, zorder=3), autolim=False
            )
        for axis, low, high, sides in ((axes.xaxis, west, east, "WE"), (axes.yaxis, south, north, "SN")):
            steps = [1, 3, 6, 10] if high - low > 100 else [1, 2, 5, 10]
            ticks = np.array(MaxNLocator(4 if inches(axes) < 2.5 else 6, steps=steps).tick_values(low, high))
            ticks = ticks[abs(ticks - (low + high) / 2) < 0.46 * (high - low)]
            axis.set_ticks(ticks, [_degrees(tick, sides) for tick in ticks])
        axes.tick_params(labelsize="small", length=1.5)
        axes.spines[:].set_visible(True)

    return Panel(*texts, draw, tuple(key), aspect)


def _edges(centres: Array) -> Array:
    if len(centres) == 1:
        return np.asarray(centres + np.array([-0.5, 0.5]))
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _frame(lon: Array, lat: Array, present: Array) -> tuple[tuple[float, float, float, float], float]:
    """The box around the cells with a forecast, widened if it is a sliver; and its height over its width."""
    rows, columns = np.nonzero(present if present.any() else ~present)
    west, east, south, north = (
        lon[columns.min()],
        lon[columns.max() + 1],
        lat[rows.min()],
        lat[rows.max() + 1],
    )
    squeeze = max(np.cos(np.deg2rad((south + north) / 2)), 0.3)
    aspect = float(np.clip((north - south) / ((east - west) * squeeze), 0.4, 0.95))
    wide = max(east - west, (north - south) / aspect / squeeze)
    spare_x, spare_y = (wide - (east - west)) / 2, (wide * squeeze * aspect - (north - south)) / 2
    return (west - spare_x, south - spare_y, east + spare_x, north + spare_y), aspect


def _degrees(value: float, sides: str) -> str:
    value = round((value + 180) % 360 - 180, 4)
    return f"{abs(value):g}°{sides[int(value > 0)] if value % 180 else ''}"
