"""Dropping the inputs that nothing needs any more."""

import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from nilometer.config import Config
from nilometer.cycle.outcome import read_note
from nilometer.sources import hashes_in_use
from nilometer_storage import Store, Version

_HASH = re.compile(r"\b[0-9a-f]{64}\b")


def prune_inputs(config: Config, now: datetime | None = None) -> list[Version]:
    """At most once a day, drop the versions that were replaced `retention_days` ago and that no issue used.

    If the record of any issue cannot be read, this raises before anything is dropped.
    """
    store, now = config.store, now or datetime.now(UTC)
    if read_note(store, "retention").get("day") == str(now.date()):
        return []
    before = now - timedelta(days=config.service.retention_days)
    needed = hashes_in_use(store).union(*map(_HASH.findall, _records(store)))
    dropped = store.inputs.prune(needed, before)
    store.files.write_json("state/retention.json", {"day": str(now.date()), "dropped": len(dropped)})
    return dropped


def _records(store: Store) -> Iterator[str]:
    """Those of every issue in the store, configured or not, of every superseded one, and of the stored fits."""
    for name in store.products():
        yield from map(json.dumps, store.forecasts(name).provenances())
    for product in store.files.children("superseded"):
        for issue in store.superseded(product):
            yield str(issue["provenance"].item())
    for key in store.files.list("fits"):
        if key.endswith(".json"):
            yield (store.files.read(key) or b"").decode()
