"""The light, frequent checks that would flood Prefect's history if each were a run."""

from collections.abc import Callable
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler
from prefect.logging import get_logger

from nilometer.config import Config
from nilometer.cycle import Cycle
from nilometer.cycle.due import due_inits
from nilometer.cycle.provenance import digest, input_hashes
from nilometer.cycle.status import overdue_init, product_status
from nilometer_plugins.api import NilometerError
from nilometer_storage import StoreError

logger = get_logger("nilometer.watchers")


class LateData:
    """Asks the providers of overdue issues for data, and starts a run when an issue can be made."""

    def __init__(self, config: Config, start_run: Callable[[str], None]) -> None:
        self._config, self._start_run = config, start_run
        self._tried: dict[str, str] = {}

    def poll(self, now: datetime | None = None) -> None:
        cycle = Cycle(self._config, now)
        for name in self._config.products:
            try:
                self._poll(cycle, name)
            except (NilometerError, StoreError) as error:
                logger.warning("%s: %s", name, error)
            except Exception:
                logger.exception("%s could not be watched", name)

    def _poll(self, cycle: Cycle, name: str) -> None:
        published = self._config.store.forecasts(name).inits()
        if len(published) and not overdue_init(self._config, name, cycle.now):
            return
        job = cycle.prepare(name, cycle.today(name)).job
        due = due_inits(self._config.products[name], job, published, cycle.now, punctual=True)
        # A run that fails is tried again when its inputs change, and otherwise once a day.
        attempt = digest([due.tolist(), input_hashes(cycle, name), cycle.today(name)])
        if len(due) and self._tried.get(name) != attempt:
            logger.info("%s: the data for %s have come", name, due[-1])
            self._start_run(name)
            self._tried[name] = attempt


def log_warnings(config: Config) -> None:
    """Log what `status` would warn of."""
    for name in config.products:
        for warning in product_status(config, name, datetime.now(UTC)).warnings:
            logger.warning("%s: %s", name, warning)


def start_watchers(config: Config, start_run: Callable[[str], None]) -> BackgroundScheduler:
    """Start the watchers. The first poll is at once, which catches up after an outage."""
    scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None})
    minutes, now = config.service.watch_minutes, datetime.now(UTC)
    scheduler.add_job(LateData(config, start_run).poll, "interval", minutes=minutes, next_run_time=now)
    scheduler.add_job(log_warnings, "interval", [config], hours=24)
    scheduler.start()
    return scheduler
