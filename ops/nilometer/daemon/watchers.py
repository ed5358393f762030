"""The light, frequent checks that would flood Prefect's history if each were a run."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from nilometer.config import Config, Schedule
from nilometer.cycle.isolation import Order, carry_out
from nilometer.cycle.outcome import last_outcome, read_note
from nilometer.cycle.product import look_ahead
from nilometer.cycle.status import overdue_init, product_status
from nilometer.monitoring.events import BULLETIN
from nilometer.monitoring.notifications import notify
from nilometer_storage import StoreError

logger = logging.getLogger("nilometer.watchers")
_LONGEST_PAUSE = timedelta(days=1)


@dataclass(frozen=True)
class _Attempt:
    reason: str
    pause: timedelta
    again: datetime


class Watcher:
    """Starts the runs that no schedule will: for late data, a deadline, a failure, or after an outage.

    Args:
        start_run: Starts one for a product or the bulletin, unless one is under way. Says whether it did.
    """

    def __init__(self, config: Config, start_run: Callable[[str], bool]) -> None:
        self._config, self._start_run = config, start_run
        self._attempts: dict[str, _Attempt] = {}

    def poll(self, as_of: datetime | None = None) -> None:
        now, config = as_of or datetime.now(UTC), self._config
        unsettled = [name for name in config.products if not self._is_settled(name, now)]
        for name in self._attempts.keys() - {*unsettled, BULLETIN}:
            del self._attempts[name]
        started = False
        for outcome in carry_out(Order(look_ahead, as_of, punctual=True), config, unsettled):
            if reason := outcome.basis or (outcome.error and "failure"):  # the run records and tells of it
                started |= self._try(outcome.product, reason, now)
        if not started and (month := self._missing_bulletin(now)):
            self._try(BULLETIN, month, now)
        for fault in notify(config):
            logger.warning("%s", fault)

    def log_warnings(self) -> None:
        """Log what `status` would warn of."""
        for name in self._config.products:
            for warning in product_status(self._config, name, datetime.now(UTC)).warnings:
                logger.warning("%s: %s", name, warning, extra={"product": name})

    def _is_settled(self, name: str, now: datetime) -> bool:
        store = self._config.store
        try:
            last = last_outcome(store, name)
            if not last or last.error or last.stale or read_note(store, f"owed/{name}"):
                return False
            return store.forecasts(name).exists() and not overdue_init(self._config, name, now)
        except StoreError:
            return False

    def _missing_bulletin(self, now: datetime) -> str | None:
        """This month, if its bulletin should be there by now and is not."""
        config = self._config
        schedule = Schedule(config.bulletin.schedule, config.service.timezone)
        month = str(schedule.day_of(now))[:7]
        try:
            if str(schedule.day_of(schedule.before(now)))[:7] != month or not config.store.products():
                return None
            failed = (last := last_outcome(config.store, BULLETIN)) and last.error
            return month if failed or not config.store.files.exists(f"bulletins/{month}/index.html") else None
        except StoreError:
            return None

    def _try(self, name: str, reason: str, now: datetime) -> bool:
        """At once for a new reason. For the same one, after a pause that doubles up to a day."""
        last, pause = self._attempts.get(name), timedelta(minutes=self._config.service.watch_minutes / 2)
        if last and last.reason == reason:
            if now < last.again:
                return False
            pause = min(2 * last.pause, _LONGEST_PAUSE)
        if self._start_run(name):
            logger.info("Started a run of %s.", name.lstrip("."))
            self._attempts[name] = _Attempt(reason, pause, now + pause)
        return True
