"""How a forecast differs from an earlier issue."""

import numpy as np

from nilometer import wording
from nilometer.bulletin.headlines import extent, warned_at
from nilometer.outlook import Outlook
from nilometer.wording import percent


def change(now: Outlook, before: Outlook, lead: int) -> str:
    """A sentence on the target at `lead`, or on the nearest one that both issues have."""
    since = f"the issue of {wording.date_name(before.init, before.step)}"
    if now.layout != "grid" and any(each.advised for each in now.thresholds):
        return _warnings(before, since)
    shared = [
        (int(ours), int(theirs))
        for ours, theirs in np.argwhere(now.starts[:, None] == before.starts)
        if now.weights[ours].any() and before.weights[theirs].any()
    ]
    if not shared:
        return f"T{since[1:]} was for another period, {before.whole_period}."
    lead, old = min(shared, key=lambda pair: abs(pair[0] - lead))
    if now.layout == "series":
        new, was = (
            now.with_units(now.number(value, 0)) for value in (now.best[lead, 0], before.best[old, 0])
        )
        moved = _moved(was, new, now.best[lead, 0] > before.best[old, 0])
        text = f"Since {since}, the best estimate for {now.period(lead)} {moved}"
        category = max(int(now.favoured[lead, 0]), -1)
        category = category if category != wording.NO_SIGNAL else int(before.favoured[old, 0])
        chances = before.chances[category, old, 0], now.chances[category, lead, 0]
        if (
            category != wording.NO_SIGNAL
            and np.isfinite(chances).all()
            and len(set(map(percent, chances))) > 1
        ):
            moved = _moved(percent(chances[0]), percent(chances[1]), chances[1] > chances[0])
            text += f", and the chance of {now.categories[category]} {moved}"
        return f"{text}."
    shares = np.array(
        [[each.share(each.signal == n, at) for n in range(3)] for each, at in ((now, lead), (before, old))]
    )
    if not shares.any():
        return f"There was no clear signal for {now.period(lead)} in {since} either."
    category = int(shares[0].argmax() if shares[0].any() else shares[1].argmax())
    return (
        f"For {now.period(lead)}, {since} favoured {now.categories[category]} "
        f"{extent(before, shares[1, category], old)}; this one does {extent(now, shares[0, category], lead)}."
    )


def _moved(was: str, new: str, rose: bool) -> str:
    return (
        f"has stayed at {new}" if was == new else f"has {'risen' if rose else 'fallen'} from {was} to {new}"
    )


def _warnings(before: Outlook, since: str) -> str:
    warned = [each for each in before.thresholds if each.warned_within.any()]
    advice = f"a warning for {warned_at(before, warned[-1])}" if warned else "no warning"
    return f"T{since[1:]} advised {advice}."
