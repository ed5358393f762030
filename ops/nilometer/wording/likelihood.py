"""The fixed scale of likelihood terms.

Terms are judged on the percentage as it is printed, so that a word and its number never disagree.
"""

import numpy as np

from nilometer_plugins.api import Array

SCALE = (
    ("virtually certain", 100, "over 99%"),
    ("very likely", 90, "90–99%"),
    ("likely", 67, "67–89%"),
    ("about as likely as not", 34, "34–66%"),
    ("unlikely", 11, "11–33%"),
    ("very unlikely", 1, "1–10%"),
    ("exceptionally unlikely", 0, "under 1%"),
)
"""Each term, its least percentage, and its range in words."""

FAVOURED_FROM, FAVOURED_BY = 40, 5
"""A tercile is favoured from this percentage, if it leads the next by so many points."""
NO_SIGNAL = -1
SKILL_SCALE = (("high", 30), ("moderate", 10), ("low", -np.inf))
"""Each term for demonstrated skill, and its least CRPSS in percent."""


def points(chance: Array | float) -> Array:
    """Whole percentages, where 100 stands for all above 99% and 0 for all below 1%."""
    chance = np.round(np.asarray(chance, float), 6)
    return np.where(chance > 0.99, 100, np.where(chance < 0.01, 0, np.floor(100 * chance + 0.5 + 1e-9)))


def percent(chance: float) -> str:
    """Never rounded to a certainty."""
    if np.isnan(chance):
        return "–"
    whole = int(points(chance))
    return {0: "<1%", 100: ">99%"}.get(whole, f"{whole}%")


def likelihood(chance: float) -> str:
    """The term for the chance of an event."""
    return next(term for term, least, _ in SCALE if points(chance) >= least)


def favoured(chances: Array) -> Array:
    """Which of the terciles on the first axis is favoured: 0, 1, 2, or `NO_SIGNAL`."""
    whole = points(chances)
    _, second, first = np.sort(whole, axis=0)
    clear = (first >= FAVOURED_FROM) & (first - second >= FAVOURED_BY)
    return np.where(clear, whole.argmax(axis=0), NO_SIGNAL)


def tercile_term(chance: float) -> str:
    """The term for a favoured tercile, whose usual chance is one in three."""
    return likelihood(chance) if points(chance) > 66 else "favoured"


def skill_term(crpss: float) -> str:
    """The term for skill that has been demonstrated."""
    return next(term for term, least in SKILL_SCALE if round(100 * crpss) >= least)
