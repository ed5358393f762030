"""What follows the products' part of a cycle. A fault here is told, and fails no product."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime

from nilometer.bulletin import publish_bulletin
from nilometer.bulletin.rendering import Dress
from nilometer.config import Config, Schedule
from nilometer.cycle.outcome import Outcome, last_outcome, read_note
from nilometer.cycle.provenance import digest
from nilometer.cycle.retention import prune_inputs
from nilometer.monitoring.events import BULLETIN
from nilometer.monitoring.notifications import notify
from nilometer.web import refresh_site


def write_bulletin(config: Config, as_of: datetime | None = None) -> Outcome:
    """Its outcome's `published` holds the page. It is recorded only as far as failures go."""
    outcome = Outcome(BULLETIN)
    with outcome.catching():
        basis, last_time = _basis(config, as_of), read_note(config.store, "bulletin")
        if basis and last_time.get("basis") == basis and config.store.files.exists(last_time["key"]):
            outcome.published = [config.store.files.url_of(last_time["key"])]
        else:
            outcome.published = [url := publish_bulletin(config, as_of)]
            key = url.removeprefix(f"{config.store.url}/")
            config.store.files.write_json("state/bulletin.json", {"basis": basis, "key": key})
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


def _basis(config: Config, as_of: datetime | None) -> str | None:
    """All that a bulletin is composed from, which is much quicker to compare than the bulletin.

    None if some product's last cycle does not vouch for it, or a plugin file may add what the store does not hold.
    """
    outcomes = [last_outcome(config.store, name) for name in config.products]
    if config.service.plugins or not all(each and each.basis and not each.error for each in outcomes):
        return None
    day = Schedule(config.bulletin.schedule, config.service.timezone).day_of(as_of or datetime.now(UTC))
    stores = ("forecasts/{}", "scores/{}", "scores/{}.live", "observations/{}")
    versions = [
        config.store.files.read(f"{each.format(name)}.zarr/.zmetadata")
        for name in config.products
        for each in stores
    ]
    return digest(
        [config.content, day, repr(Dress.of(config)), [each and each.basis for each in outcomes], versions]
    )
