"""A product's section. Its pictures and tables follow from the dataset alone, never from the processor's name."""

import logging
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from nilometer import wording
from nilometer.bulletin import record, standing, tables
from nilometer.bulletin.changes import change
from nilometer.bulletin.content import Block, Figure, Headline, Notice, Picture, Product, Text
from nilometer.bulletin.headlines import focus, headline
from nilometer.config import Config
from nilometer.cycle.evidence import live_scores
from nilometer.cycle.observed import recent_observations
from nilometer.cycle.outcome import last_outcome
from nilometer.cycle.provenance import digest
from nilometer.cycle.status import overdue_init
from nilometer.figures.fan import fan
from nilometer.figures.maps import skill_map, tercile_map
from nilometer.outlook import Outlook
from nilometer_plugins.api import NilometerError
from nilometer_storage import DatasetStore, StoreError

MOST_CHARTS, MOST_MAPS = 6, 7
logger = logging.getLogger(__name__)


def describe(
    config: Config, name: str, now: datetime, last_shown: str | None
) -> tuple[Product, xr.Dataset | None]:
    """The section, and the issue that it shows. A product that cannot be read is missing, and stops no other.

    Args:
        last_shown: The init that last month's bulletin showed.
    """
    title = config.products[name].title or name
    try:
        outcome = last_outcome(config.store, name)
        reason = outcome.error if outcome else None
        inits = config.store.forecasts(name).inits()
        if count := int((inits <= config.products[name].timetable.day_of(now)).sum()):
            return _issued(config, name, now, count, reason if count == len(inits) else None, last_shown)
    except (NilometerError, StoreError) as error:
        reason = str(error)
    except Exception as error:
        logger.exception("The bulletin's section on %s failed", name)
        reason = f"Its forecast could not be described ({type(error).__name__}); the log says more."
    missing = Headline(
        text="Missing: there is no forecast.", detail=standing.public(reason or "None has been issued yet.")
    )
    return Product(name=name, title=title, status="missing", headline=missing), None


def _issued(
    config: Config, name: str, now: datetime, count: int, error: str | None, last_shown: str | None
) -> tuple[Product, xr.Dataset]:
    store, today = config.store, config.products[name].timetable.day_of(now)
    published = store.forecasts(name).open()
    issues = published.isel(init=slice(count))
    outlook = Outlook(issues.isel(init=-1))
    lead, provenance = focus(outlook, today), store.forecasts(name).provenance(outlook.init)
    newest = count == published.sizes["init"]
    scores = _open(store.scores(name)) if config.products[name].hindcast.enabled else None
    scores = None if scores is None else scores.reindex(lead=outlook.leads)
    live, kept = _open(live_scores(store, name)) if newest else None, _open(recent_observations(store, name))
    observed = None
    if kept is not None:
        observed = (
            kept["observed"].isel(time=outlook.step.add(kept["time"].values, outlook.span) <= today).load()
        )

    issued = wording.date_name(outlook.init, outlook.step)
    overdue, notices = overdue_init(config, name, now) if newest else None, []
    if error:
        lacking = "The newest forecast is missing. " * bool(overdue)
        text = f"{lacking}This is the issue of {issued}. {standing.public(error)}"
        notices.append(Notice(tag="Update failed", text=text))
    if outlook.has_passed(today):
        text = f"This forecast was for {outlook.whole_period}, which has passed. There is no newer one."
        notices.append(Notice(tag="Out of date", text=text))
    elif overdue and not error:
        notices.append(
            Notice(tag="Late", text=f"A newer forecast is overdue. This is the issue of {issued}.")
        )

    blocks = _forecast_blocks(outlook, lead, observed, scores)
    blocks += [Text(kind="heading", text="How good such forecasts have been")]
    blocks += record.track_record(outlook, scores, record.outcomes(outlook, issues, observed, live))
    blocks += [
        Text(kind="heading", text="Data and method"),
        standing.facts(config, outlook, provenance, name),
    ]
    sources = {"observations": kept, "scores": scores}
    product = Product(
        name=name,
        title=config.products[name].title or name,
        status="failed" if error else "late" if overdue else "current",
        headline=headline(outlook, today),
        init=str(outlook.init),
        issued=f"Issue of {issued}",
        skill=record.skill_words(outlook, scores, 0 if outlook.is_projection else lead),
        change=_change(outlook, issues, lead, last_shown),
        notices=notices + standing.notices(outlook, provenance, live),
        blocks=blocks,
        checksums={"issue": str(outlook.dataset["checksum"].values)}
        | {key: _checksum(each) for key, each in sources.items() if each is not None},
    )
    return product, issues.isel(init=[-1])


def _open(stored: DatasetStore) -> xr.Dataset | None:
    return stored.open() if stored.exists() else None


def _checksum(dataset: xr.Dataset) -> str:
    return digest([dataset.attrs.get(key) for key in ("fingerprint", "hindcast_until")])


def _change(outlook: Outlook, issues: xr.Dataset, lead: int, last_shown: str | None) -> str:
    """Against the issue in last month's bulletin; failing that, against the one before this."""
    inits = issues["init"].values.astype("M8[D]").astype(str).tolist()
    if last_shown == inits[-1]:
        return "No new issue since last month's bulletin."
    if len(inits) == 1:
        return "This is the first issue."
    return change(
        outlook, Outlook(issues.isel(init=inits.index(last_shown) if last_shown in inits else -2)), lead
    )


def _forecast_blocks(
    outlook: Outlook, lead: int, observed: xr.DataArray | None, scores: xr.Dataset | None
) -> list[Block]:
    if not outlook.weights.any():
        return []
    blocks: list[Any]
    if outlook.layout == "grid":
        blocks = [*_maps(outlook, lead, scores), tables.by_area(outlook)]
    else:
        sites = _most_urgent_first(outlook)
        shown = [site for site in sites if outlook.weights[:, site].any()][:MOST_CHARTS]
        caption = f"{len(shown)} of {len(sites):,} stations are shown." * (len(shown) < len(sites))
        blocks = [Figure.of([fan(outlook, site, observed) for site in shown], _columns(len(shown)), caption)]
        blocks.append(outlook.thresholds and tables.warnings(outlook, sites))
        if outlook.layout == "series":
            blocks.append(tables.by_period(outlook))
        else:
            several = len(outlook.leads) > 1
            blocks.append(not (outlook.thresholds and several) and tables.by_station(outlook, lead, sites))
            blocks.append(several and tables.station_by_period(outlook, sites))
    blocks += [_damage(outlook), tables.informativeness(outlook), tables.pooled(outlook)]
    return [block for block in blocks if block]


def _columns(count: int) -> int:
    return {1: 1, 2: 2, 4: 2}.get(count, 3)


def _most_urgent_first(outlook: Outlook) -> list[int]:
    """By warnings, from the highest threshold down, and then by chance; without thresholds, as stored."""
    keys = [-np.nan_to_num(each.within).round(2) for each in outlook.thresholds]
    keys += [~each.warned_within for each in outlook.thresholds]
    return np.lexsort([np.arange(outlook.mean.shape[1]), *keys]).tolist()  # type: ignore[no-any-return]


def _maps(outlook: Outlook, lead: int, scores: xr.Dataset | None) -> list[Figure]:
    panels = [tercile_map(outlook, lead)]
    wide = (panels[0].aspect or 1) < 0.6
    caption = "Colour shows the favoured outcome, darker where it is likelier; 33% is its usual chance."
    if scores is not None:
        panels.append(skill_map(outlook, lead, outlook.flat(scores["crpss_by_site"])[lead]))
        caption += " Skill is not proven where it is small enough to be luck at this time of year."
    figures = [
        Figure(
            pictures=[Picture.of(each, keyed=True) for each in panels],
            columns=1 if wide else 2,
            caption=caption,
        )
    ]
    if later := [tercile_map(outlook, n) for n in range(lead + 1, min(lead + MOST_MAPS, len(outlook.leads)))]:
        figures.append(Figure.of(later, 2 if wide else max(_columns(len(later)), 2)))
    return figures


def _damage(outlook: Outlook) -> Text | None:
    damage = outlook.dataset.get("expected_damage_within")
    if damage is None or not damage[-1].notnull().any():
        return None
    total, units = float(damage[-1].sum()), wording.unit_name(damage.attrs.get("units", ""))
    amount = f"{wording.number(total, wording.places_for(np.array([total])))} {units}".strip()
    return Text(
        text=f"Weighing every outcome by its chance, the damage to expect in {outlook.whole_period} is {amount}."
    )
