"""The child process that registers the deployments, starts their runs and keeps watch: `python -m ... CONFIG`."""

import asyncio
import logging
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from uuid import UUID

import prefect
from apscheduler.schedulers.background import BackgroundScheduler
from prefect.client.orchestration import get_client
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from nilometer.config import Config, Schedule
from nilometer.daemon import runs
from nilometer.daemon.desk import Desk
from nilometer.daemon.flows import bulletin_flow, product_flow
from nilometer.daemon.watchers import Watcher
from nilometer.monitoring.events import BULLETIN

logger = logging.getLogger("nilometer.runner")


def serve_deployments(desk: Desk) -> None:
    """Serve one deployment for each product and one for the bulletin, until SIGTERM."""
    config = desk.accepted()
    runner = Runner("nilometer", limit=config.service.concurrent_runs, pause_on_shutdown=False)
    _retire_removed_products(config)
    ids = _register(runner, config)

    def sweep(*, starting: bool = False) -> None:
        if count := runs.sweep(ids.values(), starting=starting):
            logger.warning("%d run(s) had lost their process, and are marked as crashed.", count)

    def start_run(name: str) -> bool:
        if runs.is_under_way(ids[name]):
            return False
        with get_client(sync_client=True) as client:
            client.create_flow_run_from_deployment(ids[name], tags=["watcher"])
        return True

    def beat() -> None:
        if runner.last_polled and datetime.now(UTC) - runner.last_polled < timedelta(seconds=60):
            desk.beat()

    def forget() -> None:
        runs.forget(datetime.now(UTC) - timedelta(days=config.service.retention_days))

    sweep(starting=True)
    runs.drop_missed([ids[name] for name in config.products])
    watcher, now = Watcher(config, start_run), datetime.now(UTC)
    scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None})
    scheduler.add_job(watcher.poll, "interval", minutes=config.service.watch_minutes, next_run_time=now)
    scheduler.add_job(beat, "interval", seconds=2)
    scheduler.add_job(sweep, "interval", minutes=5)
    scheduler.add_job(forget, "interval", hours=24, next_run_time=now)
    scheduler.add_job(watcher.log_warnings, "interval", hours=24)
    logging.getLogger("apscheduler.scheduler").setLevel(logging.ERROR)  # a poll may outlast its interval
    scheduler.start()
    try:
        asyncio.run(runner.start())
    finally:
        scheduler.shutdown(wait=False)


def _register(runner: Runner, config: Config) -> dict[str, UUID]:
    def add(flow: prefect.Flow[..., Any], name: str, schedule: Schedule, **parameters: str) -> Any:
        deployment: Any = flow.to_deployment(
            name,
            schedule=Cron(schedule.cron, timezone=schedule.timezone),
            parameters={"config": str(config.path), **parameters},
            tags=[runs.TAG],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        return runner.add_deployment(deployment)

    ids = {
        name: add(product_flow, name, each.timetable, product=name) for name, each in config.products.items()
    }
    monthly = Schedule(config.bulletin.schedule, config.service.timezone)
    return ids | {BULLETIN: add(bulletin_flow, "bulletin", monthly)}


def _retire_removed_products(config: Config) -> None:
    """Their schedules would go on making runs that nobody takes."""
    with get_client(sync_client=True) as client:
        for each in client.read_deployments():
            ours = runs.TAG in each.tags and each.parameters.get("config") == str(config.path)
            if ours and each.parameters.get("product") not in (None, *config.products):
                client.delete_deployment(each.id)


if __name__ == "__main__":
    serve_deployments(Desk(Path(sys.argv[1])))
