"""`nilometer init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from nilometer.cli._console import say, show_table


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")] = Path(),
    template: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this template; may be repeated.")
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="List the templates, and write nothing.")] = False,
) -> None:
    """Write a commented nilometer.toml for live providers.

    It forecasts global temperature, and has the other templates as comments, unless --template chooses.
    """
    from nilometer.config.starter import templates, write_starter

    if listing:
        rows = [(name, text.partition("\n")[0].lstrip("# ")) for name, text in templates().items()]
        show_table(("Template", "Product"), rows)
        return
    path = write_starter(folder, template or ())
    say(f"Wrote {path}. Edit it, then try: nilometer check --online --config {shlex.quote(str(path))}")
