"""`nilometer check`."""

from typing import Annotated

import typer

from nilometer.cli import BAD_USAGE
from nilometer.cli._console import say
from nilometer.cli._service import DEFAULT_CONFIG, ConfigOption


def check(
    config: ConfigOption = DEFAULT_CONFIG,
    online: Annotated[bool, typer.Option("--online", help="Also fetch and read the remote sources.")] = False,
    store: Annotated[
        bool, typer.Option("--store", help="Also read the whole store, and compare it with its checksums.")
    ] = False,
) -> None:
    """Validate the configuration, plugins, sources and store. Nothing is published."""
    from nilometer.config import load
    from nilometer.cycle.checking import findings

    fine = True
    for finding in findings(load(config), online=online, checksums=store):
        say(f"{finding.subject}: {finding.text}", label="OK" if finding.fine else "Error")
        fine &= finding.fine
    if not fine:
        raise typer.Exit(BAD_USAGE)
