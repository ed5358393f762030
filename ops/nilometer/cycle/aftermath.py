"""What follows the products' part of a cycle. A fault here is told, and fails no product."""

from collections.abc import Callable, Iterable
from datetime import datetime

from nilometer.bulletin import publish_bulletin
from nilometer.config import Config
from nilometer.cycle.outcome import Outcome, last_outcome
from nilometer.cycle.retention import prune_inputs
from nilometer.monitoring.events import BULLETIN
from nilometer.monitoring.notifications import notify
from nilometer.web import refresh_site


def write_bulletin(config: Config, as_of: datetime | None = None) -> Outcome:
    """Its outcome's `published` holds the page. It is recorded only as far as failures go."""
    outcome = Outcome(BULLETIN)
    with outcome.catching():
        outcome.published = [publish_bulletin(config, as_of)]
    with outcome.catching():
        if outcome.error or ((last := last_outcome(config.store, BULLETIN)) and last.error):
            outcome.save(config.store)
    return outcome


def wind_up(config: Config, outcomes: Iterable[Outcome] = ()) -> list[str]:
    """Notify, refresh the site, and drop old inputs. Returns what went wrong."""
    faults: list[str] = []
    steps: dict[str, Callable[[], object]] = {
        "Notifications could not be sent.": lambda: faults.extend(notify(config, outcomes)),
        "The site could not be refreshed.": lambda: refresh_site(config),
        "Old inputs could not be dropped.": lambda: prune_inputs(config),
    }
    for words, step in steps.items():
        with (attempt := Outcome("")).catching():
            step()
        faults += attempt.warnings + ([f"{words} {attempt.error}"] if attempt.error else [])
    return faults
