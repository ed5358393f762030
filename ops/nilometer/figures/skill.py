"""Pictures of a dataset of scores: skill by lead, and reliability."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from nilometer import wording
from nilometer.figures import palette
from nilometer.figures.canvas import Key, Panel, value_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_CASES = 5


def skill_by_lead(scores: xr.Dataset) -> Panel:
    """The CRPSS, with its interval."""
    skill = 100 * scores["crpss"].values
    low, high = (
        100 * scores[n].values if n in scores else np.nan * skill for n in ("crpss_low", "crpss_high")
    )
    if np.isfinite(low).any():  # the far leads of a projection have too few cases to mean anything
        skill = np.where(np.isfinite(low), skill, np.nan)
    places, known = scores["lead"].values, np.isfinite(skill)

    def draw(axes: "Axes") -> None:
        from matplotlib.ticker import MaxNLocator

        axes.axhline(0, color=palette.MUTED, linewidth=0.8)
        few = known.sum() <= 20
        if few:
            axes.vlines(places, low, high, color=palette.OUTER_BAND, linewidth=5)
        else:
            axes.fill_between(places, low, high, color=palette.OUTER_BAND, linewidth=0)
        axes.plot(places, skill, "o-" if few else "-", color=palette.BLUE, markersize=3, linewidth=1.2)
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, min(-50, 1.2 * skill[known].min(initial=0))), float(np.clip(top, 10, 100)))
        axes.set_xlim(places[0] - 0.6, places[known].max(initial=places[0]) + 0.6)
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
        which = "until the period starts" if scores.attrs.get("span", 1) > 1 else "ahead"
        axes.set_xlabel(f"{scores.attrs['step'].capitalize()}s {which}")
        value_axis(axes, "%")

    key = [Key("Skill", "dots", (palette.BLUE,))]
    key += [Key("Its margin of doubt", "area", (palette.OUTER_BAND,))] * bool(np.isfinite(low).any())
    ends = (
        f"from {skill[known][0]:z.0f}% at first to {skill[known][-1]:z.0f}% at last"
        if known.any()
        else "unknown"
    )
    against = "“normal”" if "climatology" in scores.attrs["reference"] else scores.attrs["reference"]
    return Panel("Skill", f"less error than {against}", f"Chart of skill, {ends}.", draw, tuple(key))


def reliability(scores: xr.Dataset, quantity: str) -> Panel | None:
    """Stated chances of the outer terciles against how often they came true, for scores of one lead."""
    names, ramps, curves = wording.category_names(quantity), palette.tercile_ramps(quantity), []
    for position, category in ((0, "below"), (2, "above")):
        stated, seen, count = (
            scores[f"reliability_{part}"].sel(category=category).values
            for part in ("probability", "frequency", "count")
        )
        often = count >= max(_LEAST_CASES, 0.005 * count.sum())
        if often.any():
            curves.append((names[position], ramps[position][3], 100 * stated[often], 100 * seen[often]))

    def draw(axes: "Axes") -> None:
        axes.plot([0, 100], [0, 100], color=palette.HATCH, linewidth=0.9, dashes=(5, 2))
        for _, colour, stated, seen in curves:
            axes.plot(stated, seen, "o-", color=colour, markersize=3, linewidth=1.2, clip_on=False)
        axes.set(xlim=(0, 100), ylim=(0, 100), xlabel="Chance that was forecast")
        axes.set_xticks(range(0, 101, 20), [f"{tick}%" for tick in range(0, 101, 20)])
        value_axis(axes, "%")

    if sum(len(stated) for _, _, stated, _ in curves) < 3:
        return None
    key = [Key(name.capitalize(), "dots", (colour,)) for name, colour, _, _ in curves]
    gap = np.concatenate([abs(stated - seen) for _, _, stated, seen in curves]).mean()
    text = f"Chart of forecast chances against how often they came true. They differ by {gap:.0f} points on average."
    return Panel(
        "Reliability", "how often it happened", text, draw, (*key, Key("Ideal", "dashed", (palette.HATCH,)))
    )
