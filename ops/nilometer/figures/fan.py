"""The fan chart: recent observations, then the forecast's ranges, against what is normal and any thresholds."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from nilometer import wording
from nilometer.figures import palette
from nilometer.figures.canvas import Key, Panel, inches, value_axis
from nilometer.outlook import Outlook
from nilometer_plugins.api import Array, Step, month_of, year_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_HISTORY = {Step.DAY: 14, Step.MONTH: 24, Step.YEAR: 50}
_STRIDES = {
    Step.DAY: (1, 2, 7, 14, 28, 56, 112, 364),
    Step.MONTH: (1, 2, 3, 6, 12, 24, 60, 120, 240, 600),
    Step.YEAR: (1, 2, 5, 10, 20, 25, 50, 100, 200, 500),
}


def fan(outlook: Outlook, site: int, observed: xr.DataArray | None) -> Panel:
    """One site. `observed` is (time, sites), where `time` matches `valid_time`."""
    past, values = _history(outlook, site, observed)
    bands = list({band.chance: band for band in map(outlook.band, (0.9, 0.5)) if band}.values())
    shades = list(zip(bands, (palette.OUTER_BAND, palette.INNER_BAND), strict=False))
    best, (low, _, high) = outlook.best[:, site], outlook.normal
    drawn = np.concatenate([values, best, *(each[:, site] for b in bands for each in (b.low, b.high))])
    levels = _levels_in_view(outlook, site, drawn[np.isfinite(drawn)])

    def draw(axes: "Axes") -> None:
        first = min(past.min(initial=0), 0)
        half = max(0.35, (outlook.leads[-1] - first) / 70)
        places = outlook.leads if len(best) > 1 else outlook.leads + np.array([-half, half])

        def area(bottom: Array, top: Array, colour: str, alpha: float = 1) -> None:
            axes.fill_between(places, bottom[:, site], top[:, site], color=colour, alpha=alpha, linewidth=0)

        area(low, high, palette.NORMAL_BAND)
        for band, colour in shades:
            area(band.low, band.high, colour, 0.8)
        for edge in (low, high):
            axes.plot(places, edge[:, site] + 0 * places, color=palette.NORMAL_EDGE, linewidth=0.6)
        axes.plot(places, best + 0 * places, color=palette.BLUE, linewidth=1.8, solid_capstyle="butt")
        size = np.clip(55 * inches(axes) / (outlook.leads[-1] - first + 1) / 3, 1.5, 3)
        axes.plot(past, values, "o-", color=palette.INK, linewidth=0.9, markersize=size, markeredgewidth=0)
        for _, value, colour in levels:
            axes.axhline(value, color=colour, linewidth=1.1, dashes=(5, 2))
        axes.axvline(-0.5, color=palette.HATCH, linewidth=0.6)
        axes.set_xlim(first - 2 * half, outlook.leads[-1] + 1.5 * half)
        axes.margins(y=0.07)
        bottom, top = axes.get_ylim()
        if outlook.quantity in ("discharge", "precipitation") and np.nanmin(drawn, initial=0) >= 0:
            axes.set_ylim(0 if bottom < top / 2 else bottom, top)
        value_axis(axes)
        _time_axis(axes, outlook)

    key = [Key("Observed", "dots", (palette.INK,))] if np.isfinite(values).any() else []
    key += [Key("Best estimate", "line", (palette.BLUE,))]
    key += [Key(band.name, "area", (colour,)) for band, colour in reversed(shades)]
    key += [
        Key(f"Near normal ({outlook.baseline})", "band", (palette.NORMAL_BAND, palette.NORMAL_EDGE))
    ] * bool(np.isfinite(low).any())
    key += [Key(name, "dashed", (colour,)) for name, _, colour in levels]
    title = outlook.stations[site] if outlook.stations else "Observed and forecast"
    steps = max(outlook.span, outlook.averaged)
    kind = "total" if outlook.dataset.attrs.get("aggregation") == "sum" and outlook.span > 1 else "mean"
    subtitle = ", ".join(filter(None, [outlook.units, f"{steps}-{outlook.step} {kind}" * (steps > 1)]))
    return Panel(title, subtitle, _description(outlook, site), draw, tuple(key))


def threshold_colour(rank: int, count: int) -> str:
    """That of the threshold that is `rank` from the lowest. A lone one is red."""
    return palette.THRESHOLDS[min(rank + (count == 1), len(palette.THRESHOLDS) - 1)]


def _history(outlook: Outlook, site: int, observed: xr.DataArray | None) -> tuple[Array, Array]:
    """Steps from the init, and the values then. A record of one season a year is shown whole."""
    if observed is None:
        return np.empty(0), np.empty(0)
    steps = outlook.step.between(outlook.init, observed["time"].values)
    values = outlook.flat(observed)[:, site]
    reach = max(_LEAST_HISTORY[outlook.step], int(1.5 * outlook.leads[-1]))
    shown = (steps >= -reach) | (np.isfinite(values[steps >= -reach]).sum() < 5)
    shown &= (steps <= outlook.leads[-1]) & (np.cumsum(np.isfinite(values) & shown) > 0)
    return steps[shown], values[shown]


def _levels_in_view(outlook: Outlook, site: int, drawn: Array) -> list[tuple[str, float, str]]:
    """All thresholds but those so far off that they would flatten the chart."""
    levels = []
    for rank, each in enumerate(outlook.thresholds):
        value = float(each.values[site])
        if drawn.size and abs(value - np.median(drawn)) <= 4 * np.ptp(drawn):
            name = f"“{each.name}” level" if each.name else outlook.level(each, site)
            levels.append((name, value, threshold_colour(rank, len(outlook.thresholds))))
    return levels


def _time_axis(axes: "Axes", outlook: Outlook) -> None:
    step, (left, right) = outlook.step, axes.get_xlim()
    places = np.arange(np.ceil(left), np.floor(right) + 1).astype(int)
    dates = step.add(outlook.init, places)
    count = {
        Step.DAY: places,
        Step.MONTH: 12 * year_of(dates) + month_of(dates) - 1,
        Step.YEAR: year_of(dates),
    }
    room = inches(axes) / (0.62 if outlook.span > 1 else 0.5)
    stride = next((each for each in _STRIDES[step] if len(places) / each <= room), 1000)
    ticks, labels, year = count[step] % stride == 0, [], ""
    if step is Step.MONTH and stride >= 12 and outlook.span > 1:
        ticks = (places - outlook.leads[0]) % stride == 0
    for date in dates[ticks]:
        label = wording.period_name(date, step, outlook.span if step is Step.MONTH else 1, short=True)
        if step is Step.MONTH:  # the year goes on a second line, and only where it changes
            label = "–".join(part[:3] for part in label.split("–"))
            label += f"\n{year_of(date)}" * (str(year_of(date)) != year)
            year = str(year_of(date))
        labels.append(label)
    axes.set_xticks(places[ticks], labels)


def _description(outlook: Outlook, site: int) -> str:
    ends = dict.fromkeys((0, len(outlook.leads) - 1))
    values = [
        f"{outlook.with_units(outlook.number(outlook.best[n, site], site))} for {outlook.period(n)}"
        for n in ends
    ]
    place = f" at {outlook.stations[site]}" if outlook.stations else ""
    return f"Chart of the forecast{place}. The best estimate is {wording.listed(values)}."
