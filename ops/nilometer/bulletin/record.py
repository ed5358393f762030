"""The track record in plain words: hindcast skill and reliability, and how published forecasts turned out."""

import numpy as np
import xarray as xr

from nilometer import wording
from nilometer.bulletin.content import Block, Cell, Column, Figure, Picture, Table, Text
from nilometer.bulletin.tables import share_cell
from nilometer.figures.skill import reliability, skill_by_lead
from nilometer.outlook import Outlook
from nilometer_plugins.api import Array, Flag, Step

_EARLIER = 6
_SCHEMES = {
    "past-only": "each from what was known at the time",
    "split": "all fitted on earlier data only",
    "leave-one-year-out": "each with its own year left out",
}


def skill_words(outlook: Outlook, scores: xr.Dataset | None, first: int) -> str:
    """The skill from the target at `first` to the last, where it is demonstrated at most sites."""
    if scores is None:
        return "not proven, as there are no tests on past years"
    by_site, terms = outlook.flat(scores["crpss_by_site"]), []
    for lead in range(first, len(outlook.leads)):
        unproven, skill = (
            outlook.share(outlook.has(Flag.NO_SKILL), lead),
            outlook.average(by_site[lead], lead),
        )
        if unproven > 1 - 1e-9 or np.isnan(skill):
            terms.append("not proven")
        else:
            terms.append("proven only in places" if unproven > 0.5 else wording.skill_term(skill))
    if terms[0] == terms[-1]:
        gaps = [first + n for n, term in enumerate(terms) if term == "not proven" != terms[0]]
        named = wording.listed([outlook.period(lead) for lead in gaps], 2)
        return terms[0] + f", but not proven for {named}" * bool(gaps)
    count = next(n for n, term in enumerate(reversed(terms)) if term != terms[-1])
    return f"{terms[0]} at first, {terms[-1]} {'from' if count > 1 else 'for'} {outlook.period(-count)}"


def track_record(outlook: Outlook, scores: xr.Dataset | None, earlier: Table | None) -> list[Block]:
    """The hindcast in words and pictures, then the `earlier` forecasts."""
    untold = "" if earlier else " No published forecast can be compared with observations yet."
    tables: list[Block] = [earlier] if earlier else []
    if scores is None or not (scored := np.isfinite(scores["crpss"].values)).any():
        return [
            Text(
                text=f"This method has not been tested on past years here, so its skill is not proven.{untold}"
            ),
            *tables,
        ]
    first = scores.isel(lead=int(scored.argmax()))
    step = Step.DAY if outlook.step is Step.DAY else Step.YEAR
    dates = dict.fromkeys(
        wording.date_name(np.datetime64(scores.attrs[end][: 10 if step is Step.DAY else 4], "D"), step)
        for end in ("first_init", "last_init")
    )
    skill, doubt = float(first["crpss"]), float(first["crpss_low"])
    tests, how = wording.counted(int(first["sample_size"]), "forecast"), _SCHEMES.get(scores.attrs["scheme"])
    sentences = [
        f"The method was tested on {tests} from {' to '.join(dates)}{f', {how}' if how else ''}.",
        f"For the nearest period its errors were {abs(skill):.0%} {'smaller' if skill >= 0 else 'larger'} than those "
        f"of always forecasting the normal climate{', though that could be luck' * (skill >= 0 and not doubt > 0)}.",
    ]
    band = outlook.band()
    if band and np.isclose(first["interval"], band.chance).any():
        held = float(first["coverage"].sel(interval=band.chance, method="nearest"))
        sentences.append(f"Its {band.name} held {held:.0%} of the outcomes.")
    if skill > 0 and (scores["acc"] - scores["acc_detrended"] > 0.1).any():
        sentences.append("Part of this skill comes from following the long-term trend.")
    panels = [skill_by_lead(scores) if scored.sum() > 1 else None, reliability(first, outlook.quantity)]
    blocks: list[Block] = [Text(text=" ".join(sentences) + untold)]
    if pictures := [Picture.of(each, keyed=True) for each in panels if each]:
        judged = np.isfinite(scores["crpss_low"].values)
        captions = (
            "Skill of 0% is no better than the normal climate, and 100% is perfect."
            + " Later periods have had too few tests." * bool(judged.any() and not judged[-1]),
            "Chances that can be taken at face value lie near the dashed line.",
        )
        caption = " ".join(text for text, panel in zip(captions, panels, strict=True) if panel)
        blocks.append(Figure(pictures=pictures, columns=len(pictures), caption=caption))
    return blocks + tables


def outcomes(
    outlook: Outlook, issues: xr.Dataset, observed: xr.DataArray | None, live: xr.Dataset | None
) -> Table | None:
    """The nearest target of the last few `issues`, against what was then observed."""
    pairs = []
    if observed is not None:
        values, starts = outlook.flat(observed), outlook.step.add(issues["init"].values, outlook.leads[0])
        rows = {
            time: row
            for time, row in zip(observed["time"].values.astype("M8[D]"), values, strict=True)
            if np.isfinite(row).any()
        }
        if known := [n for n, start in enumerate(starts) if start in rows][-_EARLIER:]:
            nearest = issues.isel(init=slice(known[0], known[-1] + 1), lead=slice(1))
            pairs = [(Outlook(nearest.isel(init=n - known[0])), rows[starts[n]]) for n in known]
    if not pairs:
        return None
    caption = "Each row is the nearest period of a published forecast."
    band = outlook.band()
    if live is not None and band and np.isclose(live["interval"], band.chance).any():
        held, count = (
            float(live["coverage"].sel(interval=band.chance, method="nearest")[0]),
            int(live["sample_size"][0]),
        )
        caption += f" Over the last {count:,}, the {band.name} held {held:.0%} of the outcomes." * (
            count > len(pairs)
        )
    name = band.name if band else "Range"
    if outlook.layout == "series":
        columns = [Column(heading=text) for text in ("Period", "Best estimate", name, "Observed", "Outcome")]
        cells = [_at_one_site(outlook, then, float(seen[0])) for then, seen in pairs]
    else:
        where = "area" if outlook.layout == "grid" else "stations"
        headings = ("Period", f"Within the {name}", "Had a signal", "Signal was right")
        columns, cells = (
            [Column(heading=text) for text in headings],
            [_at_many(then, seen) for then, seen in pairs],
        )
        caption += (
            f" Figures are shares of the {where}; the last counts only places that had a signal."
            " By luck alone a signal is right 33% of the time."
        )
    units = outlook.units * (outlook.layout == "series")
    return Table(
        title="How earlier forecasts turned out", subtitle=units, columns=columns, rows=cells, caption=caption
    )


def _at_one_site(style: Outlook, then: Outlook, seen: float) -> list[Cell]:
    band, best = then.band(), float(then.best[0, 0])
    low, high = (float(band.low[0, 0]), float(band.high[0, 0])) if band else (np.nan, np.nan)
    verdict = (
        "above range" if seen > high else "below range" if seen < low else "in range" if low <= high else "–"
    )
    return [
        Cell(text=then.period(0, short=True)),
        Cell(text=style.number(best, 0), value=best),
        Cell(text=f"{style.number(low, 0)} to {style.number(high, 0)}" if low <= high else "–"),
        Cell(text=style.number(seen, 0), value=seen, style="strong"),
        Cell(text=verdict, style="strong" if seen > high or seen < low else ""),
    ]


def _at_many(then: Outlook, seen: Array) -> list[Cell]:
    band, (low, _, high), known = then.band(), then.normal, np.where(np.isfinite(seen), 1, np.nan)
    inside = (seen >= band.low[0]) & (seen <= band.high[0]) if band else np.nan
    signalled = then.signal[0] != wording.NO_SIGNAL
    right = np.where(signalled, then.signal[0] == 1 + (seen > high[0]).astype(int) - (seen < low[0]), np.nan)
    shares = [then.average(each * known, 0) for each in (inside, signalled, right)]
    return [Cell(text=then.period(0, short=True)), *map(share_cell, shares)]
