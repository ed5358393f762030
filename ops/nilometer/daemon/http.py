"""The child process that serves the site, the API and the daemon's health: `python -m ... CONFIG`."""

import os
import sys
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse

import nilometer
from nilometer.config import Config
from nilometer.daemon.desk import Desk
from nilometer.daemon.environment import answers
from nilometer.monitoring.metrics import Sample, exposition, store_samples
from nilometer.web import router
from nilometer_storage import StoreError

_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"


def create_app(config: Config, posted: Callable[[], dict[str, Any]] = dict) -> FastAPI:
    """`posted` gives the supervisor's view of the daemon."""
    app = FastAPI(title="Nilometer", version=nilometer.__version__, docs_url=None, redoc_url=None)

    def parts() -> dict[str, bool]:
        runner = posted().get("children", {}).get("runner", {})
        api = os.environ.get("PREFECT_API_URL")
        return {
            "store": _can_read(config),
            "prefect": bool(api and answers(api)),
            "runner": bool(runner.get("up")),
        }

    def own_samples() -> Iterator[Sample]:
        for part, works in parts().items():
            yield "ready", {"part": part}, works
        for name, child in posted().get("children", {}).items():
            yield "child_restarts_total", {"child": name}, child["restarts"]
        yield "configuration_refused", {}, posted().get("refused", False)

    @app.get("/healthz", tags=["operations"])
    async def healthz() -> dict[str, str]:
        """The daemon is alive. This process ends with it."""
        return {"status": "alive"}

    @app.get("/readyz", tags=["operations"], responses={503: {"description": "Some part does not work"}})
    def readyz() -> Response:
        """Whether the store, the Prefect server and the runner all work."""
        found = parts()
        return JSONResponse(found, 200 if all(found.values()) else 503)

    @app.get("/metrics", tags=["operations"], response_class=Response)
    def metrics() -> Response:
        """For Prometheus."""
        samples = [*own_samples(), *store_samples(config, datetime.now(UTC))]
        return Response(exposition(samples), media_type=_PROMETHEUS_TEXT)

    app.include_router(router(config.store))  # last, since it takes every other path
    return app


def _can_read(config: Config) -> bool:
    try:
        config.store.files.read("state/retention.json")
    except StoreError:
        return False
    return True


if __name__ == "__main__":
    desk = Desk(Path(sys.argv[1]))
    accepted = desk.accepted()
    uvicorn.run(
        create_app(accepted, desk.posted),
        host=accepted.service.host,
        port=accepted.service.port,
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=3,
    )
