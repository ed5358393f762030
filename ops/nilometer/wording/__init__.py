"""Numbers, chances and dates in the words of a reader who is no statistician."""

from nilometer.wording.likelihood import (
    NO_SIGNAL,
    SCALE,
    favoured,
    likelihood,
    percent,
    skill_term,
    tercile_term,
)
from nilometer.wording.periods import date_name, period_name
from nilometer.wording.quantities import category_names, counted, listed, number, places_for, unit_name

__all__ = [
    "NO_SIGNAL",
    "SCALE",
    "category_names",
    "counted",
    "date_name",
    "favoured",
    "likelihood",
    "listed",
    "number",
    "percent",
    "period_name",
    "places_for",
    "skill_term",
    "tercile_term",
    "unit_name",
]
