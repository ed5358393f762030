"""A forecast's numbers as tables."""

import numpy as np
import xarray as xr

from nilometer import wording
from nilometer.bulletin.content import Cell, Column, Table
from nilometer.figures import palette
from nilometer.figures.fan import threshold_colour
from nilometer.outlook import Outlook
from nilometer.wording import percent
from nilometer_plugins.api import Array, Flag, Step, year_of

MOST_ROWS = 40
_MOST_LEADS, _MOST_LEADS_ACROSS = 15, 7
_MARK = "\N{NO-BREAK SPACE}†"
_UNPROVEN = "† Skill is not proven here: treat the figures as a rough guide."


def by_period(outlook: Outlook) -> Table:
    """A single series."""
    if outlook.is_projection:
        return _projected(outlook)
    leads = _some_leads(outlook, _MOST_LEADS)
    return _forecasts(
        outlook,
        "Period",
        "The numbers",
        [(outlook.period(n, short=True), n, 0) for n in leads],
        _left_out(outlook, leads),
    )


def by_station(outlook: Outlook, lead: int, sites: list[int]) -> Table:
    """One target at several stations."""
    rows = [(outlook.stations[site], lead, site) for site in sites[:MOST_ROWS]]
    return _forecasts(outlook, "Station", outlook.period(lead), rows, _more_stations(len(rows), len(sites)))


def station_by_period(outlook: Outlook, sites: list[int]) -> Table:
    """Best estimates, with their ranges beneath."""
    leads, band = _some_leads(outlook, _MOST_LEADS_ACROSS), outlook.band()
    rows = [
        [Cell(text=outlook.stations[site])]
        + [_best(outlook, n, site).model_copy(update={"beneath": _range(outlook, n, site)}) for n in leads]
        for site in sites[:MOST_ROWS]
    ]
    notes = [f"The {band.name} is beneath each best estimate." if band else "", _left_out(outlook, leads)]
    return Table(
        title="The numbers",
        subtitle=outlook.units,
        columns=[Column(heading="Station"), *(Column(heading=outlook.period(n, short=True)) for n in leads)],
        rows=rows,
        caption=_joined(*notes, _more_stations(len(rows), len(sites))),
    )


def warnings(outlook: Outlook, sites: list[int]) -> Table:
    """The chance of passing each threshold, by station and lead."""
    leads, count = _some_leads(outlook, _MOST_LEADS), len(outlook.thresholds)
    shown, rows = sites[: max(MOST_ROWS // count, 1)], []
    for site in shown:
        for rank, each in reversed(list(enumerate(outlook.thresholds))):
            colour, level = threshold_colour(rank, count), outlook.level(each, site)
            words = [
                *outlook.stations[site : site + 1],
                each.name,
                level if np.isfinite(each.values[site]) else "no level",
            ]
            first, *others = filter(None, words)
            rows.append(
                [Cell(text=first, beneath=", ".join(others), value=each.values[site])]
                + [_risk(each.within[site], each.warned_within[site], colour)] * (len(outlook.leads) > 1)
                + [_risk(each.chance[n, site], each.warned[n, site], colour) for n in leads]
            )
    period = outlook.step.value if outlook.span == 1 else "period"
    headings = ["Station" if outlook.stations else "Level", *[f"Any {period}"] * (len(outlook.leads) > 1)]
    advice = "A filled cell advises a warning: at that chance, acting costs less on average than waiting."
    return Table(
        title="Chance of passing each level",
        columns=[Column(heading=text) for text in headings + [outlook.period(n, short=True) for n in leads]],
        rows=rows,
        caption=_joined(
            advice * any(each.advised for each in outlook.thresholds),
            _left_out(outlook, leads),
            _more_stations(len(shown), len(sites)),
        ),
    )


def by_area(outlook: Outlook) -> Table:
    """A grid. Its mean is a mean of means, since quantiles cannot be averaged."""
    leads, rows = _some_leads(outlook, _MOST_LEADS), []
    for lead in leads:
        means = [outlook.average(each[lead], lead) for each in (outlook.mean, outlook.normal[1])]
        shares = [outlook.share(outlook.signal == n, lead) for n in (0, 1, 2, wording.NO_SIGNAL)]
        passing = [outlook.average(each.chance[lead], lead) for each in outlook.thresholds]
        rows.append(
            [Cell(text=outlook.period(lead, short=True))]
            + [Cell(text=outlook.number(mean), value=mean) for mean in means]
            + [share_cell(share) for share in shares + passing]
        )
    headings = ["Period", "Area mean", "Normal", *_tercile_headings(outlook), "No signal"]
    headings += [f"Over {each.name or outlook.level(each, 0)}" for each in outlook.thresholds]
    return Table(
        title="The numbers",
        subtitle=outlook.units,
        columns=[Column(heading=text) for text in headings],
        rows=rows,
        caption=_joined(
            "Percentages are shares of the area in which that outcome is favoured with proven skill.",
            "Under “Over” is the share expected to pass that level." * bool(outlook.thresholds),
            _left_out(outlook, leads),
        ),
    )


def informativeness(outlook: Outlook) -> Table | None:
    """The models ranked by `param_informativeness`, averaged over any sites and leads."""
    scores = outlook.dataset.get("param_informativeness")
    if scores is None or "model" not in scores.dims or not scores.notnull().any():
        return None
    values, weights = _mean_by(scores, "model"), outlook.dataset.get("param_weight")
    shares = _mean_by(weights, "model") if weights is not None and "model" in weights.dims else None
    rows = [
        [
            Cell(text=str(scores["model"].values[n])),
            *([] if shares is None else [share_cell(shares[n])]),
            Cell(text=wording.number(values[n], 2), value=values[n]),
            Cell(text="", value=np.clip(values[n], 0, 1), style="bar"),
        ]
        for n in np.argsort(-values, kind="stable")[:MOST_ROWS]
    ]
    return Table(
        title="How much each model tells",
        columns=[
            Column(heading="Model"),
            *[Column(heading="Weight")] * (shares is not None),
            Column(heading="Informativeness"),
            Column(heading="From 0 to 1", words=True, optional=True),
        ],
        rows=rows,
        caption="Informativeness is how closely a model has followed the observations, from 0 to 1."
        + " Weight is how far the method relies on it." * (shares is not None),
    )


def pooled(outlook: Outlook) -> Table | None:
    """A pool's components ranked by `param_weight`, averaged over any sites and leads."""
    weights = outlook.dataset.get("param_weight")
    if weights is None or "component" not in weights.dims or not weights.notnull().any():
        return None
    shares, names = _mean_by(weights, "component"), weights["component"].values
    return Table(
        title="The forecasts that are combined",
        columns=[
            Column(heading="Forecast"),
            Column(heading="Weight"),
            Column(heading="From 0 to 100%", words=True, optional=True),
        ],
        rows=[
            [Cell(text=str(names[n])), share_cell(shares[n]), Cell(text="", value=shares[n], style="bar")]
            for n in np.argsort(-shares, kind="stable")
        ],
        caption="Weights were learned from past years. These are their means over all periods and places.",
    )


def _mean_by(variable: xr.DataArray, kept: str) -> Array:
    return np.asarray(variable.mean([dim for dim in variable.dims if dim != kept]))


def share_cell(share: float) -> Cell:
    """Unlike a chance, a share can be none or all."""
    return Cell(text=f"{share:.0%}" if round(share, 9) in (0, 1) else percent(share), value=share)


def _forecasts(
    outlook: Outlook, first: str, title: str, places: list[tuple[str, int, int]], note: str
) -> Table:
    band, ramps, unproven, rows = (
        outlook.band(),
        palette.tercile_ramps(outlook.quantity),
        outlook.has(Flag.NO_SKILL),
        [],
    )
    for label, lead, site in places:
        low, _, high = (outlook.number(each[lead, site], site) for each in outlook.normal)
        row = [
            Cell(text=label + _MARK * int(unproven[lead, site])),
            _best(outlook, lead, site),
        ]
        row += [Cell(text=_range(outlook, lead, site) or "–")] * bool(band)
        row.append(Cell(text=f"{low} to {high}" if low != "–" else "–", style="faint"))
        for n, chance in enumerate(outlook.chances[:, lead, site]):
            fill = ramps[n][0] if outlook.signal[lead, site] == n else ""
            row.append(Cell(text=percent(chance), value=chance, fill=fill, style="strong" if fill else ""))
        rows.append(row)
    columns = [Column(heading=text) for text in [first, "Best estimate", *([band.name] if band else [])]]
    columns += [
        Column(heading="Normal range", optional=True),
        *(Column(heading=h) for h in _tercile_headings(outlook)),
    ]
    caption = _joined(
        "The last three columns are chances; a favoured one is shaded.",
        _UNPROVEN * any(unproven[lead, site] for _, lead, site in places),
        note,
    )
    return Table(title=title, subtitle=outlook.units, columns=columns, rows=rows, caption=caption)


def _projected(outlook: Outlook) -> Table:
    """Terciles say little decades ahead, so the change from the baseline stands in their place."""
    leads, band, unproven = _some_leads(outlook, 10), outlook.band(), outlook.has(Flag.NO_SKILL)[:, 0]
    change = (outlook.best - outlook.normal[1])[:, 0]
    rows = [
        [
            Cell(text=outlook.period(n, short=True) + _MARK * int(unproven[n])),
            _best(outlook, n, 0),
            Cell(text=_range(outlook, n, 0) or "–"),
            Cell(text="+" * int(change[n] > 0) + outlook.number(change[n], 0), value=change[n]),
        ]
        for n in leads
    ]
    headings = ("Period", "Best estimate", band.name if band else "Range", f"Change from {outlook.baseline}")
    caption = _joined(_UNPROVEN * int(unproven[leads].any()), _left_out(outlook, leads))
    columns = [Column(heading=text) for text in headings]
    return Table(title="The numbers", subtitle=outlook.units, columns=columns, rows=rows, caption=caption)


def _tercile_headings(outlook: Outlook) -> list[str]:
    return [name.removesuffix(" than normal").capitalize() for name in outlook.categories]


def _best(outlook: Outlook, lead: int, site: int) -> Cell:
    return Cell(
        text=outlook.number(outlook.best[lead, site], site, lead),
        value=outlook.best[lead, site],
        style="strong",
    )


def _range(outlook: Outlook, lead: int, site: int) -> str:
    if not (band := outlook.band()) or np.isnan(band.low[lead, site]):
        return ""
    return " to ".join(outlook.number(each[lead, site], site, lead) for each in (band.low, band.high))


def _risk(chance: float, warned: bool, colour: str) -> Cell:
    if warned:
        return Cell(
            text=percent(chance),
            value=chance,
            style="strong",
            fill=palette.WARNING_FILLS[colour],
            warning=True,
        )
    return Cell(text=percent(chance), value=chance, style="" if chance >= 0.05 else "faint")


def _some_leads(outlook: Outlook, most: int) -> list[int]:
    """All positions if they fit; else the first, the last and evenly spaced ones, which are round if years."""
    count = len(outlook.leads)
    if count <= most:
        return list(range(count))
    order: Array = year_of(outlook.starts) if outlook.step is Step.YEAR else np.arange(count)
    for stride in (2, 3, 5, 10, 20, 50, 100, 200, 500):
        chosen = sorted({0, count - 1, *np.flatnonzero(order % stride == 0).tolist()})
        if len(chosen) <= most:
            break
    return chosen[: most - 1] + chosen[most - 1 :][-1:]


def _left_out(outlook: Outlook, leads: list[int]) -> str:
    return f"{len(leads)} of {len(outlook.leads)} periods are shown; the store has all." * (
        len(leads) < len(outlook.leads)
    )


def _more_stations(shown: int, count: int) -> str:
    return f"{shown} of {count:,} stations are shown; the store has all." * (shown < count)


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
