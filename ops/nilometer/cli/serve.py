"""`nilometer serve`."""

import typer

from nilometer.cli._console import say
from nilometer.cli._service import DEFAULT_CONFIG, SOME_FAILED, ConfigOption


def serve(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Keep every product and the bulletin on schedule, until stopped.

    Starts a Prefect server on loopback, unless PREFECT_API_URL names one.
    """
    from nilometer.config import load
    from nilometer.daemon import supervisor

    if fault := supervisor.serve(load(config), say):
        say(fault, label="Error")
        raise typer.Exit(SOME_FAILED)
    say("Stopped.")
