"""Days, months, seasons and years by name, in English whatever the locale."""

import numpy as np

from nilometer_plugins.api import Step

_MONTHS = ("January February March April May June July August September October November December").split()  # noqa: SIM905


def date_name(start: np.datetime64, step: Step = Step.DAY, *, short: bool = False) -> str:
    """The day, month or year that begins at `start`."""
    return period_name(start, step, short=short)


def period_name(start: np.datetime64, step: Step, span: int = 1, *, short: bool = False) -> str:
    """`span` steps from `start`: "20–26 December 2026", "December 2026–February 2027", "1971–1980".

    Args:
        short: Cut months to three letters, and leave the year out of days.
    """
    first, last = (_parts(day, short) for day in (start, Step.DAY.add(step.add(start, span), -1)))
    if step is Step.YEAR and not first[1].startswith("Jan"):  # a water year
        return (
            f"{first[2]}/{last[2][-2:]}"
            if span == 1
            else period_name(start, Step.MONTH, 12 * span, short=short)
        )
    shown = {Step.DAY: slice(0, 2 if short else 3), Step.MONTH: slice(1, 3), Step.YEAR: slice(2, 3)}[step]
    first, last = first[shown], last[shown]
    for part in reversed(last):
        if first[-1] != part:
            break
        first.pop()
    return "–".join(" ".join(parts) for parts in (first, last) if parts)


def _parts(day: np.datetime64, short: bool) -> list[str]:
    year, month, date = map(int, str(day.astype("M8[D]")).rsplit("-", 2))
    return [str(date), _MONTHS[month - 1][: 3 if short else None], str(year)]
