"""What the commands that work on a configuration share."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nilometer.cli._console import activity, say

if TYPE_CHECKING:
    from nilometer.config import Config
    from nilometer.cycle import Outcome

SOME_FAILED = 1
DEFAULT_CONFIG = Path("nilometer.toml")


def _moment(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(f"{text}-01" if len(text) == len("YYYY-MM") else text)
    except ValueError:
        moment = datetime.min
    if not 100 <= moment.year < 9900:
        raise typer.BadParameter("write YYYY-MM, YYYY-MM-DD, or a time such as 2026-03-15T06:00.")
    return moment


ConfigOption = Annotated[Path, typer.Option("--config", metavar="FILE", help="The configuration.")]
ProductsOption = Annotated[
    list[str] | None, typer.Option("--product", metavar="NAME", help="Only this product; may be repeated.")
]
AsOfOption = Annotated[
    datetime | None,
    typer.Option(metavar="DATE", parser=_moment, help="Act as on this date, using no later observation."),
]


def run_cycle(config: "Config", names: list[str], as_of: datetime | None = None) -> "list[Outcome]":
    """Run those products and then the bulletin, saying how each ended as soon as it has."""
    from nilometer.bulletin import publish_bulletin
    from nilometer.cycle import Cycle, run_product

    cycle, outcomes = Cycle(config, as_of), []
    for name in names:
        with activity() as cycle.report:
            outcomes.append(outcome := run_product(cycle, name))
        if outcome.published or not outcome.error:
            say(f"{name}: {outcome.summary}")
        show_faults(name, outcome.error, outcome.warnings)
    for failure in config.registry.failures:
        if not any(str(failure) in (outcome.error or "") for outcome in outcomes):
            say(str(failure), label="Warning")
    if any(outcome.newest for outcome in outcomes):
        with activity() as report:
            report("Writing the bulletin")
            url = publish_bulletin(config, as_of)
        say(url, label="Bulletin")
    return outcomes


def show_faults(product: str, error: str | None, warnings: list[str]) -> None:
    for warning in warnings:
        say(f"{product}: {warning}", label="Warning")
    if error:
        say(f"{product}: {error}", label="Error")
