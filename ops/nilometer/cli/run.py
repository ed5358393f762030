"""`nilometer run`."""

import os
from functools import partial
from typing import Annotated

import typer

from nilometer.cli._console import say
from nilometer.cli._service import (
    DEFAULT_CONFIG,
    SOME_FAILED,
    AsOfOption,
    ConfigOption,
    ProductsOption,
    run_cycle,
)


def run(
    config: ConfigOption = DEFAULT_CONFIG,
    products: ProductsOption = None,
    as_of: AsOfOption = None,
    local: Annotated[bool, typer.Option("--local", help="Call the steps directly, without Prefect.")] = False,
) -> None:
    """Run one cycle: fetch, publish the issues that are due, score, and write the bulletin."""
    from nilometer.config import load

    loaded = load(config)
    work = partial(run_cycle, loaded, loaded.chosen(products), as_of)
    if local:
        outcomes = work()
    else:
        from nilometer.daemon.supervisor import use_some_server

        use_some_server(loaded)
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")  # we print the outcomes
        if not os.environ.get("PREFECT_API_URL"):
            say("Starting a Prefect server for this run; --local does without.")
        from nilometer.daemon.flows import run_as_flow

        outcomes = run_as_flow(work)
    if any(outcome.error for outcome in outcomes):
        raise typer.Exit(SOME_FAILED)
