"""A forecast in one sentence, made from its numbers by the fixed scale of `nilometer.wording`."""

import numpy as np

from nilometer import wording
from nilometer.bulletin.content import Headline
from nilometer.figures import palette
from nilometer.figures.fan import threshold_colour
from nilometer.outlook import Outlook, Threshold
from nilometer.wording import likelihood, percent
from nilometer_plugins.api import Flag

LEAST_SHARE = 0.2
"""Of the area or the stations, for a tercile to make the headline."""
_SIGNALS = ("below", "normal", "above")
_ANOMALIES = "Values are anomalies: differences from the reference period of the observations."
_MOSTLY, _NOTABLY_UNLIKELY = 0.8, 0.1


def focus(outlook: Outlook, today: np.datetime64) -> int:
    """The position of the target that the headline is about: a projection's last, else the first still to end."""
    leads = outlook.ahead(today) or np.flatnonzero(outlook.weights.any(axis=1)).tolist() or [0]
    return int(leads[-1 if outlook.is_projection else 0])


def headline(outlook: Outlook, today: np.datetime64) -> Headline:
    """What is expected, and how sure it is. A forecast whose time has passed says so, and raises no alarm."""
    found = _headline(outlook, focus(outlook, today))
    if outlook.is_anomaly:
        found = found.model_copy(update={"detail": f"{found.detail} {_ANOMALIES}".strip()})
    if outlook.has_passed(today):
        return found.model_copy(
            update={"text": f"Past forecast for {found.text}", "signal": "past", "colour": ""}
        )
    return found


def _headline(outlook: Outlook, lead: int) -> Headline:
    if not outlook.weights[lead].any():
        return Headline(text=f"{outlook.whole_period}: no forecast could be made from the data.")
    if outlook.layout != "grid" and any(np.isfinite(each.within).any() for each in outlook.thresholds):
        return _thresholds(outlook, lead)
    if outlook.is_projection:
        found = _projection(outlook, lead)
        caveat = " It holds only for the scenario that the models were run with." * (
            "model" in outlook.dataset.dims
        )
        return found.model_copy(update={"detail": found.detail + caveat})
    return _series(outlook, lead) if outlook.layout == "series" else _region(outlook, lead)


def extent(outlook: Outlook, share: float, lead: int) -> str:
    """Such as "in 40% of the area", or "at 2 of 5 stations"."""
    if outlook.layout == "grid":
        return f"in {'all' if share > 1 - 1e-9 else percent(share) if share else 'none'} of the area"
    count = int((outlook.weights[lead] > 0).sum())
    return f"at {round(share * count):,} of {wording.counted(count, 'station')}"


def level_name(outlook: Outlook, threshold: Threshold) -> str:
    """A named threshold's value is given if it is the same everywhere."""
    value = outlook.level(threshold, 0)
    if not threshold.name:
        return value
    return f"the “{threshold.name}” level" + f" ({value})" * bool(
        (threshold.values == threshold.values[0]).all()
    )


def _odds(chance: float) -> str:
    return f"({percent(chance)}\N{NO-BREAK SPACE}chance)"


def _leaning(outlook: Outlook, text: str, detail: str, category: int, chance: float | None) -> Headline:
    colour = palette.tercile_ramps(outlook.quantity)[category][3]
    return Headline.model_validate(
        {"text": text, "detail": detail, "signal": _SIGNALS[category], "chance": chance, "colour": colour}
    )


def _estimate(outlook: Outlook, lead: int, site: int = 0) -> str:
    text = f"The best estimate is {outlook.with_units(outlook.number(outlook.best[lead, site], site, lead))}"
    if band := outlook.band():
        low, high = (outlook.number(each[lead, site], site, lead) for each in (band.low, band.high))
        text += f", and the {band.name} is {low} to {outlook.with_units(high)}"
    return f"{text}."


def _series(outlook: Outlook, lead: int) -> Headline:
    period, detail, chances = outlook.period(lead), _estimate(outlook, lead), outlook.chances[:, lead, 0]
    if np.isnan(chances).any():
        dry = outlook.has(Flag.TOO_DRY)[lead, 0]
        why = "usually too dry" if dry else "the record is too short or too even"
        return Headline(text=f"{period}: {why} to compare with normal.", detail=detail)
    low, _, high = (outlook.number(each[lead, 0], 0) for each in outlook.normal)
    detail += f" Near normal ({outlook.baseline}) is {low} to {outlook.with_units(high)}."
    category = int(outlook.favoured[lead, 0])
    if category == wording.NO_SIGNAL:
        if (least := float(chances.min())) <= _NOTABLY_UNLIKELY:
            detail += (
                f" {outlook.categories[chances.argmin()].capitalize()} is {likelihood(least)} {_odds(least)}."
            )
        return Headline(text=f"{period}: no clear signal.", detail=detail)
    chance = float(chances[category])
    text = f"{period}: {outlook.categories[category]} is {wording.tercile_term(chance)} {_odds(chance)}"
    if outlook.has(Flag.NO_SKILL)[lead, 0]:
        return Headline(text=f"{text}, but skill is not proven.", detail=detail, chance=chance)
    return _leaning(outlook, f"{text}.", detail, category, chance)


def _projection(outlook: Outlook, lead: int) -> Headline:
    period, band, usual = outlook.period(lead), outlook.band(), outlook.normal[1][lead]
    against = f"the mean of {outlook.baseline}"
    if outlook.layout != "series":
        change = (outlook.best[lead] - usual)[np.isfinite(outlook.best[lead] - usual)]
        if not change.size:
            return _region(outlook, lead)
        low, high = ("+" * bool(value > 0) + outlook.number(value) for value in (change.min(), change.max()))
        text = f"{period}: best estimates lie {low} to {outlook.with_units(high)} from {against}, by place."
        return Headline(text=text, detail=_region(outlook, lead).text)
    if not band or np.isnan(usual[0]):
        return _series(outlook, lead)
    low, high, mean = (
        outlook.number(value, 0) for value in (band.low[lead, 0], band.high[lead, 0], usual[0])
    )
    between = f"between {low} and {outlook.with_units(high)}"
    subject = "the anomaly is " * outlook.is_anomaly
    text = f"{period}: {subject}{likelihood(band.chance)} {between} {_odds(band.chance)}."
    change = float(outlook.best[lead, 0] - usual[0])
    detail = (
        f"The best estimate is {outlook.with_units(outlook.number(outlook.best[lead, 0], 0))}, which is "
        f"{outlook.with_units(outlook.number(abs(change), 0))} {'above' if change > 0 else 'below'} {against} "
        f"({outlook.with_units(mean)})."
    )
    if (category := int(outlook.favoured[lead, 0])) == wording.NO_SIGNAL:
        return Headline(text=text, detail=detail, chance=band.chance)
    return _leaning(outlook, text, detail, category, band.chance)


def _region(outlook: Outlook, lead: int) -> Headline:
    """Only sites with demonstrated skill count towards a signal."""
    period, shares = outlook.period(lead), [outlook.share(outlook.signal == n, lead) for n in range(3)]
    ranked = sorted((n for n in range(3) if shares[n] > 0), key=lambda n: -shares[n])
    leading = [n for n in ranked if shares[n] >= LEAST_SHARE - 1e-9]
    judged = np.isfinite(outlook.chances[0])
    rest = {
        "The odds are about even": judged
        & ~outlook.has(Flag.NO_SKILL)
        & (outlook.signal == wording.NO_SIGNAL),
        "Skill is not proven": judged & outlook.has(Flag.NO_SKILL),
        "It is usually too dry to call": outlook.has(Flag.TOO_DRY),
    }
    rest = {
        f"{outlook.categories[n].capitalize()} is favoured": outlook.signal == n
        for n in ranked
        if n not in leading
    } | rest
    details = [
        f"{words} {extent(outlook, share, lead)}."
        for words, where in rest.items()
        if (share := outlook.share(where, lead)) >= (0.01 if outlook.layout == "grid" else 1e-9)
    ]
    if not leading:
        most = (" in most of the area" if outlook.layout == "grid" else " at most stations") * bool(ranked)
        return Headline(text=f"{period}: no clear signal{most}.", detail=" ".join(details))
    first = leading[0]
    chance = outlook.average(
        np.where(outlook.signal[lead] == first, outlook.chances[first, lead], np.nan), lead
    )
    clauses = [
        f"{outlook.categories[n]}{' is favoured' * (n == first)} {extent(outlook, shares[n], lead)}"
        + _side(outlook, lead, n)
        for n in leading
    ]
    there = (
        f"Where favoured, {outlook.categories[first]} has a mean chance of {percent(chance)}; 33% is usual."
    )
    return _leaning(outlook, f"{period}: {'; '.join(clauses)}.", " ".join([there, *details]), first, None)


def _side(outlook: Outlook, lead: int, category: int) -> str:
    """The half or quarter of a region that holds most of a tercile's area, if one does."""
    if outlook.layout != "grid" or np.ptp(outlook.dataset["lon"].values) > 180:
        return ""
    area = outlook.weights[lead] * (outlook.signal[lead] == category)
    places = np.meshgrid(outlook.dataset["lat"].values, outlook.dataset["lon"].values, indexing="ij")
    sides = []
    for place, names in zip(places, (("south", "north"), ("west", "east")), strict=True):
        side = np.sign((place.ravel() - outlook.average(place.ravel(), lead)).round(6))
        sides += [
            name
            for name, sign in zip(names, (-1, 1), strict=True)
            if area @ (side == sign) >= _MOSTLY * area.sum()
        ]
    return f", mainly in the {'-'.join(sides)}" if sides else ""


def _thresholds(outlook: Outlook, lead: int) -> Headline:
    """The highest threshold that is warned of; else the one that is likeliest to be passed."""
    known = [each for each in outlook.thresholds if np.isfinite(each.within).any()]
    warned = [each for each in known if each.warned_within.any()]
    main = warned[-1] if warned else max(known, key=lambda each: float(np.nanmax(each.within)))
    period, chance = outlook.whole_period, float(np.nanmax(main.within))
    told = (warned or [main]) if outlook.layout == "series" else [main] * (not warned)
    ranked = [main, *(each for each in reversed(known) if each is not main)]
    details = [_passing(outlook, each) for each in ranked if not any(each is one for one in told)]
    details = [f"{text[0].upper()}{text[1:]}." for text in details]
    details += [f"A warning is also advised for {warned_at(outlook, each)}." for each in warned[:-1]]
    if warned and main.within[main.warned_within].min() < 0.5:
        details.append("A warning can be worthwhile at low odds, since acting costs far less than the loss.")
    if outlook.layout == "series":
        peak = int(np.nanargmax(outlook.best[:, 0]))
        details.append(
            f"The highest value is expected for {outlook.period(peak)}: t{_estimate(outlook, peak)[1:]}"
        )
        if not warned and outlook.signal[lead, 0] != wording.NO_SIGNAL:  # a drought passes no level
            details.append(_series(outlook, lead).text)
    if lacking := [
        name for site, name in enumerate(outlook.stations) if all(np.isnan(t.within[site]) for t in known)
    ]:
        details.append(f"No chance can be given for {wording.listed(lacking)}.")
    if not warned:
        advice = "no warning is advised; " * any(each.advised for each in known)
        return Headline(
            text=f"{period}: {advice}{_passing(outlook, main)}.", detail=" ".join(details), chance=chance
        )
    rank = [each is main for each in outlook.thresholds].index(True)
    return Headline(
        text=f"{period}: a warning is advised for {warned_at(outlook, main)}.",
        chance=chance,
        detail=" ".join(details),
        signal="warning",
        colour=threshold_colour(rank, len(outlook.thresholds)),
    )


def warned_at(outlook: Outlook, threshold: Threshold) -> str:
    """The level, with its chance or the stations at which it is warned of."""
    order = np.argsort(-np.nan_to_num(threshold.within), kind="stable")
    names = [outlook.stations[site] for site in order if outlook.stations and threshold.warned_within[site]]
    if outlook.layout == "series":
        return f"{level_name(outlook, threshold)}, with a chance of {percent(threshold.within[0])}"
    return f"{level_name(outlook, threshold)} at {wording.listed(names)}"


def _passing(outlook: Outlook, threshold: Threshold) -> str:
    site = int(np.nanargmax(threshold.within))
    chance = float(threshold.within[site])
    text = f"passing {level_name(outlook, threshold)} is {likelihood(chance)}"
    if outlook.layout == "series":
        return f"{text} {_odds(chance)}"
    if chance < 0.01:
        return f"{text} at any one station {_odds(chance)}"
    return f"{text} at {outlook.stations[site]}, where the chance is highest ({percent(chance)})"
