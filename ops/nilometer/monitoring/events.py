"""What is worth a notification, as the store shows it now."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import xarray as xr

from nilometer.config import Config, Schedule
from nilometer.cycle.outcome import Outcome
from nilometer.cycle.provenance import digest
from nilometer_plugins.api import Flag, Step

MOST_LINES = 30
BULLETIN = ".bulletin"
"""The name of the bulletin's outcome, which no product can have."""


@dataclass(frozen=True)
class Event:
    kind: str
    """A key of the `[notify]` table."""
    subject: str
    title: str
    body: str
    mark: str = ""
    """Tells it from an earlier event of the same kind and subject. A failure has none: it lasts until it ends."""


def troubles(outcomes: Mapping[str, Outcome]) -> Iterator[Event]:
    """The products that failed in their last cycle, and their stale sources."""
    stale = {source: reason for outcome in outcomes.values() for source, reason in outcome.stale.items()}
    for name, outcome in outcomes.items():
        if outcome.error:
            what = "The bulletin" if name == BULLETIN else f"The product {name}"
            yield Event("failure", name, f"{what} failed", outcome.error)
    for source, reason in stale.items():
        yield Event("stale", source, f"The source {source} is stale", reason)


def newest_bulletin(config: Config, now: datetime) -> Iterator[Event]:
    """One that --as-of has dated in the future must not hide those until then."""
    files, today = config.store.files, Schedule(config.bulletin.schedule, config.service.timezone).day_of(now)
    months = [name for name in files.children("bulletins") if name[:4].isdecimal() and name <= str(today)]
    for month in reversed(months):
        if files.exists(key := f"bulletins/{month}/index.html"):
            public = config.service.public_url.rstrip("/")
            title = f"{config.bulletin.title}, {month}"
            yield Event("bulletin", "", title, f"It is published at {public or files}/{key}", month)
            return


def flood_warning(config: Config, name: str, now: datetime) -> Iterator[Event]:
    """The advice to warn in a product's newest issue, for the targets that are not yet over."""
    forecasts, product = config.store.forecasts(name), config.products[name]
    if not product.cost_loss or not forecasts.exists():
        return
    issue = forecasts.open().isel(init=-1)
    starts = issue["valid_time"].values.astype("M8[D]")
    ahead = Step(issue.attrs["step"]).add(starts, int(issue.attrs["span"])) > product.timetable.day_of(now)
    if "warning" not in issue or not ahead.any():
        return
    lines = list(_advice(issue, ahead))
    if not lines:
        return
    init, simulated = issue["init"].values.astype("M8[D]"), issue.attrs.get("data_origin") == "simulated"
    title = f"{'Simulated flood' if simulated else 'Flood'} warning: {product.title or name}, issue of {init}"
    more = [f"And {len(lines) - MOST_LINES:,} more."] if len(lines) > MOST_LINES else []
    mark = digest([str(init), issue["warning"].values.tolist(), issue["warning_within"].values.tolist()])
    yield Event("flood", name, title, "\n".join([*lines[:MOST_LINES], *more]), mark)


def _advice(issue: xr.Dataset, ahead: np.ndarray) -> Iterator[str]:
    """A sentence for each threshold and site, the likeliest first."""
    sites = issue["flag"].dims[1:]
    warned, chance, within, chance_within = (
        issue[name].transpose("lead", "threshold", *sites).values
        for name in ("warning", "prob_exceedance", "warning_within", "prob_exceedance_within")
    )
    starts, flags = issue["valid_time"].values.astype("M8[D]"), issue["flag"].values
    on_a_day = (warned == 1) & ahead.reshape(-1, *[1] * (warned.ndim - 1))
    only_in_sum = (within == 1).any(axis=0) & ~(warned == 1).any(axis=0)
    overall = np.fmax.reduce(chance_within, axis=0)
    labels = {dim: issue[dim].values for dim in ("threshold", *sites)}
    for index in sorted(
        map(tuple, np.argwhere(on_a_day.any(axis=0) | only_in_sum)), key=lambda i: -overall[i]
    ):
        threshold, *site = (labels[dim][i] for dim, i in zip(labels, index, strict=True))
        place = ", ".join(f"{dim} {each}" for dim, each in zip(sites, site, strict=True))
        leads = np.flatnonzero(on_a_day[:, *index])
        first = f", {chance[leads[0], *index]:.0%} for {starts[leads[0]]}" if len(leads) else ""
        noted = Flag(int(np.bitwise_or.reduce(flags[:, *index[1:]])))
        notes = ", ".join(str(flag.name).lower().replace("_", " ") for flag in noted)
        yield (
            f"{f'At {place}: ' if place else ''}{overall[index]:.0%} chance of passing '{threshold}' by "
            f"{starts[-1]}{first}.{f' Flags at some leads: {notes}.' if notes else ''}"
        )
