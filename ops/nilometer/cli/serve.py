"""`nilometer serve`."""

import sys
from typing import Annotated

import typer

from nilometer.cli._service import DEFAULT_CONFIG, SOME_FAILED, ConfigOption


def serve(
    config: ConfigOption = DEFAULT_CONFIG,
    json: Annotated[
        bool | None, typer.Option("--json/--text", help="The log's format. Default: text on a terminal.")
    ] = None,
) -> None:
    """Keep every product and the bulletin on schedule, and serve the site, until stopped.

    Starts a Prefect server on loopback, unless PREFECT_API_URL names one.
    """
    from nilometer.config import load
    from nilometer.daemon import supervisor
    from nilometer.daemon.logs import Log

    if not supervisor.serve(load(config), Log(as_json=not sys.stdout.isatty() if json is None else json)):
        raise typer.Exit(SOME_FAILED)
