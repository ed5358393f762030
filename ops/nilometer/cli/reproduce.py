"""`nilometer reproduce`."""

from typing import Annotated

import typer

from nilometer.cli._console import activity, say
from nilometer.cli._service import DEFAULT_CONFIG, SOME_FAILED, ConfigOption


def reproduce(
    product: Annotated[str, typer.Argument(metavar="PRODUCT")],
    init: Annotated[str, typer.Argument(metavar="INIT", help="The issue's year, month or day.")],
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Make a published issue again from its archived inputs and recorded settings, and compare the two.

    Nothing is fetched or written. The exit code is 1 if they differ.
    """
    from nilometer.config import load
    from nilometer.cycle import reproduction

    with activity() as report:
        found = reproduction.reproduce(load(config), product, init, report)
    for difference in found.differences:
        say(difference, label="Error")
    if found.changes:
        say(f"{'; '.join(found.changes)}.", label="Since then")
    verdict = "not reproduced" if found.differences else "reproduced"
    exactly = "" if found.differences else ", bit for bit" if found.identical else ", to within rounding"
    say(f"{product}: the issue of {found.init} is {verdict}{exactly}.")
    if found.differences:
        raise typer.Exit(SOME_FAILED)
