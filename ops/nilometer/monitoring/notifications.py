"""Sending each event once to each of its addresses, through Apprise.

A ledger says who has had what. So whoever calls `notify` next sends what a killed process or an unreachable
service left unsent.
"""

import contextlib
import logging
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any

from nilometer.config import Config
from nilometer.cycle.outcome import Outcome, last_outcome, read_note
from nilometer.cycle.provenance import digest
from nilometer.daemon.environment import home_of
from nilometer.monitoring.events import BULLETIN, Event, flood_warning, newest_bulletin, troubles
from nilometer_plugins.api import NilometerError
from nilometer_storage import LockedError, Store, StoreError

LEDGER = "notifications"
_KEY = f"state/{LEDGER}.json"


def notify(config: Config, fresh: Iterable[Outcome] = (), now: datetime | None = None) -> list[str]:
    """Send what has not been sent. `fresh` outcomes count even if the store could not take them.

    Returns a sentence for each thing that went wrong.
    """
    if not any(config.notify.model_dump().values()):
        return []
    fresh, faults = [outcome for outcome in fresh if not (outcome.busy or outcome.retrospective)], list[str]()
    beside = Store(home_of(config.path))  # for a ledger while the store is out of order
    try:
        with config.store.lock(LEDGER, wait=120):
            names = [*config.products, BULLETIN]
            outcomes = {name: each for name in names if (each := last_outcome(config.store, name))}
            events = list(troubles(outcomes | {each.product: each for each in fresh if not each.cycles}))
            events += _news(config, now or datetime.now(UTC), faults)
            faults += _send_new(config, config.store, events)
            if beside.files.exists(_KEY):  # that trouble is over once the store takes a write again
                config.store.files.write_json(_KEY, read_note(config.store, LEDGER))
                beside.files.delete(_KEY)
        return faults
    except LockedError as error:
        return [str(error)]
    except StoreError as error:  # which is itself a failure that someone must hear of
        events = [Event("failure", "", "The store cannot be used", str(error))]
    with tempfile.TemporaryDirectory(prefix="nilometer-") as nowhere:
        for store in (beside, Store(nowhere)):
            with contextlib.suppress(StoreError):
                return _send_new(config, store, events)
    return [events[0].body]


def addresses(config: Config, kind: str) -> Iterator[tuple[str, str]]:
    """Those for a kind of event, each with a name that gives away no secret."""
    for key in dict.fromkeys(["all", kind]):
        for number, address in enumerate(getattr(config.notify, key), 1):
            yield f"address {number} of `{key}` in [notify]", address


def service_at(label: str, address: str) -> Any:
    """Apprise, set up to send to one address."""
    import apprise

    def value(name: re.Match[str]) -> str:
        if name[1] not in os.environ:
            raise NilometerError(f"The {label} needs the environment variable {name[1]}. Set it.")
        return os.environ[name[1]]

    logging.getLogger("apprise").setLevel(logging.CRITICAL)  # its messages quote addresses
    service = apprise.Apprise()
    if not service.add(re.sub(r"\$\{(\w+)\}", value, address)):
        raise NilometerError(
            f"The {label} is not an Apprise URL. Give one such as mailto://... or slack://..."
        )
    return service


def _news(config: Config, now: datetime, faults: list[str]) -> list[Event]:
    events = list(newest_bulletin(config, now))
    for name in config.products:
        try:
            events += flood_warning(config, name, now)
        except StoreError as error:
            faults.append(f"The warnings of {name} could not be read. {error}")
    return events


def _send_new(config: Config, store: Store, events: list[Event]) -> list[str]:
    before, faults = read_note(store, LEDGER), []
    # Troubles that ended are dropped, and news that has been overtaken waits to be sent no more.
    ledger = {key: entry | {"unsent": 0} for key, entry in before.items() if entry["mark"]}
    unsent = []
    for event in events:
        entry = before.get(key := f"{event.kind}/{event.subject}", {})
        sent = list(entry["sent"]) if entry.get("mark") == event.mark else []
        wanted = {digest(address): (label, address) for label, address in addresses(config, event.kind)}
        ledger[key] = {"mark": event.mark, "sent": sent, "unsent": len(wanted.keys() - set(sent))}
        unsent += [(event, ledger[key], who, *where) for who, where in wanted.items() if who not in sent]
    if unsent or ledger != before:
        store.files.write_json(_KEY, ledger)  # before any is sent, to learn whether it can be noted
    for event, entry, who, label, address in unsent:
        try:
            kind = {"failure": "failure", "bulletin": "info"}.get(event.kind, "warning")
            if not service_at(label, address).notify(event.body, event.title, kind, body_format="text"):
                raise NilometerError(f"The {label} did not take it. Check the address and the connection.")
        except NilometerError as error:
            faults.append(f"'{event.title}' could not be sent, and will be tried again. {error}")
            continue
        entry["sent"].append(who)
        entry["unsent"] -= 1
        store.files.write_json(_KEY, ledger)
    return faults
