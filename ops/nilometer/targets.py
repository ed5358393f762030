"""The period that each lead of a forecast covers."""

from collections.abc import Mapping
from typing import Any

from nilometer_plugins.api import Array, Dates, Step


def window(attrs: Mapping[Any, Any]) -> tuple[Step, int, int]:
    """A forecast's step, the steps in a target, and how many of those lie before its `valid_time`."""
    moving = int(attrs.get("moving_average", 1))
    return Step(attrs.get("step", "day")), max(int(attrs.get("span", 1)), moving), moving - 1


def target_days(init: Any, leads: Array, attrs: Mapping[Any, Any]) -> tuple[Dates, Dates]:
    """The first and the last day of each lead's target."""
    step, span, back = window(attrs)
    return step.add(init, leads - back), Step.DAY.add(step.add(init, leads - back + span), -1)
