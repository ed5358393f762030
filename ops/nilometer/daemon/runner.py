"""The child process that registers the deployments and starts their runs: `python -m ... CONFIG`."""

import sys
from pathlib import Path
from typing import Any

import prefect
from prefect.client.orchestration import get_client
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from nilometer.config import Config, Schedule, load
from nilometer.daemon.flows import bulletin_flow, product_flow
from nilometer.daemon.watchers import start_watchers

TAG = "nilometer"


def serve_deployments(config: Config) -> None:
    """Serve one deployment for each product and one for the bulletin, until SIGTERM."""

    def deployment(flow: prefect.Flow[..., Any], name: str, schedule: Schedule, **parameters: str) -> Any:
        return flow.to_deployment(
            name,
            schedule=Cron(schedule.cron, timezone=schedule.timezone),
            parameters={"config": str(config.path), **parameters},
            tags=[TAG],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

    deployments = [
        deployment(product_flow, name, product.timetable, product=name)
        for name, product in config.products.items()
    ]
    monthly = Schedule(config.bulletin.schedule, config.service.timezone)
    deployments.append(deployment(bulletin_flow, "bulletin", monthly))
    _retire_removed_products(config)
    ids = [each.apply() for each in deployments]
    by_product = dict(zip(config.products, ids, strict=False))

    def start_run(product: str) -> None:
        with get_client(sync_client=True) as client:
            client.create_flow_run_from_deployment(by_product[product], tags=["watcher"])

    watchers = start_watchers(config, start_run)
    try:
        limit = config.service.concurrent_runs
        prefect.serve(*deployments, pause_on_shutdown=False, print_starting_message=False, limit=limit)
    finally:
        watchers.shutdown(wait=False)


def _retire_removed_products(config: Config) -> None:
    """Their schedules would go on making runs that nobody takes."""
    with get_client(sync_client=True) as client:
        for each in client.read_deployments():
            ours = TAG in each.tags and each.parameters.get("config") == str(config.path)
            if ours and each.parameters.get("product") not in (None, *config.products):
                client.delete_deployment(each.id)


if __name__ == "__main__":
    serve_deployments(load(Path(sys.argv[1])))
