"""Who enters `nilometer compare`, and its result as a table, CSV or picture."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from nilometer.cli._console import console, say, show_table
from nilometer.cli._request import parse_assignments
from nilometer.engine.roles import check_roles
from nilometer.figures.canvas import style
from nilometer.registry import Registry
from nilometer_plugins.api import NilometerError, Processor

_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
"""Okabe and Ito's, which colour-blind readers tell apart."""


def entrants(
    texts: Sequence[str], registry: Registry, roles: set[str], *, pool: bool
) -> dict[str, Processor[Any, Any]]:
    """The processors of `NAME[:OPTION=VALUE]...`, by that text."""
    components: list[dict[str, Any]] = []
    for text in dict.fromkeys(texts):
        name, *pairs = text.split(":")
        options = parse_assignments(pairs, f"'{text}'", "OPTION=VALUE")
        components.append({"label": text, "processor": name, "options": options})
    if len(components) < 2:
        raise NilometerError("Name at least two processors to compare, such as: stocsips persistence.")
    found = {
        str(each["label"]): registry.processor(each["processor"], each["options"]) for each in components
    }
    for role in sorted(roles - {role for each in found.values() for role in each.roles}):
        raise NilometerError(f"None of these processors takes the input '{role}'. Leave it out.")
    if pool:
        found["pool"] = registry.processor("pool", {"components": components})
    for processor in found.values():
        # The model sets the inits and leads, also of a processor that will not look at it.
        vars(processor)["roles"] = {"model": "optional", **processor.roles}
        check_roles(processor, roles & set(processor.roles))
    return found


def write_csv(table: xr.Dataset, file: TextIO) -> None:
    table.to_dataframe(["processor", "lead"]).to_csv(file, float_format="%.6g", lineterminator="\n")


def show(table: xr.Dataset) -> None:
    if not console().is_terminal:
        write_csv(table, sys.stdout)
        return
    means, rows = table.mean("lead"), []
    for rank, label in enumerate(table["processor"].values, 1):
        own = means.sel(processor=label)
        skilful = int((table["crpss_low"].sel(processor=label) > table.attrs.get("chance_skill", 0)).sum())
        scores = (
            format(float(own[name]), form)
            for name, form in (("crps", "#.3g"), ("crpss", ".3f"), ("rmse", "#.3g"))
        )
        rows.append(
            [rank, label, *scores, f"{float(own['coverage']):.0%}", f"{skilful} of {table.sizes['lead']}"]
        )
    show_table(["", "Processor", "CRPS", "CRPSS", "RMSE", "In 80% range", "Skilful leads"], rows)
    say(f"Means over the leads, from {int(table['sample_size'].max())} inits. Skill is against climatology.")


@style(10)
def draw(table: xr.Dataset, path: Path) -> None:
    """Skill, with its 95% interval, and coverage against the lead."""
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    skill, coverage = figure.subplots(1, 2, sharex=True)
    count = table.sizes["processor"]
    for rank, label in enumerate(table["processor"].values):
        own = table.sel(processor=label)
        lead = table["lead"] + 0.4 * (rank + 0.5 - count / 2) / count
        look: dict[str, Any] = {
            "color": _COLOURS[rank % len(_COLOURS)],
            "marker": "os^"[rank // len(_COLOURS) % 3],
        }
        skill.plot(lead, own["crpss"], label=f"{rank + 1}. {label}", markersize=4, **look)
        skill.vlines(lead, own["crpss_low"], own["crpss_high"], color=look["color"], alpha=0.4)
        coverage.plot(lead, own["coverage"], markersize=4, **look)
    panels = (
        (skill, "Skill against climatology (CRPSS, 95% interval)", 0),
        (coverage, "Inside the 80% interval", 0.8),
    )
    for axes, title, level in panels:
        axes.axhline(level, color="grey", linewidth=0.8, zorder=0)
        axes.set_title(title, loc="left")
        axes.set_xlabel(f"Lead ({table.attrs.get('step', 'step')}s)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    coverage.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(loc="outside lower center", ncols=min(count, 4), frameon=False)
    figure.savefig(path, dpi=130)
