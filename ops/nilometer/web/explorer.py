"""What the script of a product's page is told: the axes that all issues share, the words, and the map."""

from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from nilometer import wording
from nilometer.bulletin.headlines import focus
from nilometer.figures import coasts, palette
from nilometer.outlook import Outlook
from nilometer.targets import window
from nilometer.web import places
from nilometer.wording.likelihood import FAVOURED_BY, FAVOURED_FROM
from nilometer_plugins.api import Array, Flag

_COLOURS = (
    "BLUE",
    "OUTER_BAND",
    "INNER_BAND",
    "NORMAL_BAND",
    "NO_FORECAST",
    "TOO_DRY",
    "HATCH",
    "THRESHOLDS",
)


def page_settings(outlook: Outlook, today: np.datetime64) -> dict[str, Any]:
    issue = outlook.dataset
    step, span, back = window(issue.attrs)
    probabilities = issue["probability"].values.astype(float).tolist()
    grid = {}
    if "lat" in issue.dims:
        lat, lon = issue["lat"].values.astype(float), issue["lon"].values.astype(float)
        grid = {
            "lat": lat.tolist(),
            "lon": places.unwrapped(lon).tolist(),
            "size": places.cell_size(lat, lon),
        }
        grid |= {"extent": places.extent(lat, lon)}
    lead, site = _opening(outlook, focus(outlook, today))
    return {
        "lead": lead,
        "site": site,
        "step": step.value,
        "span": span,
        "back": back,
        "leads": outlook.leads.tolist(),
        "probabilities": probabilities,
        "normalScores": [NormalDist().inv_cdf(each) for each in probabilities],
        "thresholds": issue["threshold"].values.tolist() if "prob_exceedance" in issue else [],
        "stations": outlook.stations,
        "grid": grid or None,
        "projection": bool(outlook.is_projection),
        "quantity": outlook.quantity,
        "units": outlook.units,
        "categories": outlook.categories,
        "flags": {str(flag.name).lower(): int(flag) for flag in Flag},
        "scale": wording.SCALE,
        "favoured": {"from": FAVOURED_FROM, "by": FAVOURED_BY},
        "ramps": palette.tercile_ramps(outlook.quantity),
        "edges": palette.CHANCE_EDGES,
        "colours": {key.lower(): getattr(palette, key) for key in _COLOURS},
    }


def outlines(issue: xr.Dataset) -> dict[str, Any]:
    """Coasts and borders as SVG paths, in thousandths of the map's width and height."""
    box = west, south, east, north = places.extent(issue["lat"].values, issue["lon"].values)

    def path(line: Array) -> str:
        points = (line - (west, north)) / (east - west, south - north) * 1000
        return "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in points)

    return {
        "coasts": "".join(map(path, coasts.outlines("coasts", *box))),
        "borders": "".join(map(path, coasts.outlines("borders", *box))),
        "credit": coasts.CREDIT,
    }


def _opening(outlook: Outlook, lead: int) -> tuple[int, int]:
    """The lead and site that the page opens on: the worst of a warning, else a forecast near a grid's middle."""
    known = np.isfinite(outlook.mean[lead])
    if outlook.layout == "grid":
        lat, lon = outlook.dataset["lat"].values, places.unwrapped(outlook.dataset["lon"].values)
        apart = np.hypot(lat[:, None] - lat.mean(), lon - lon.mean()).ravel()
        return lead, int(np.lexsort((apart, outlook.signal[lead] == wording.NO_SIGNAL, ~known))[0])
    if warned := [each for each in outlook.thresholds if each.warned_within.any()]:
        return divmod(int(np.nanargmax(warned[-1].chance)), len(known))
    return lead, int(known.argmax())
