"""`nilometer demo`."""

import shlex
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from nilometer.cli._console import say
from nilometer.cli._service import SOME_FAILED, run_cycle


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put it.")] = Path(
        "nilometer-demo"
    ),
) -> None:
    """Set up a complete offline deployment, and run one cycle."""
    from nilometer.config import load
    from nilometer.demo import write_demo

    path = write_demo(folder, datetime.now(UTC).date())
    config = load(path)
    outcomes = run_cycle(config, list(config.products))
    for name in config.store.products():
        say(config.store.forecasts(name).url, label="Store")
    say(config.store.files.url_of("index.html"), label="Site")
    say(f"nilometer status --config {shlex.quote(str(path))}", label="Next")
    if any(outcome.error for outcome in outcomes):
        raise typer.Exit(SOME_FAILED)
