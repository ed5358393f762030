"""What the commands that work on a configuration share."""

import contextlib
import os
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nilometer.cli._console import activity, say

if TYPE_CHECKING:
    from nilometer.config import Config
    from nilometer.cycle import Cycle, Outcome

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
LocalOption = Annotated[bool, typer.Option("--local", help="Call the steps directly, without Prefect.")]


def run_cycle(
    config: "Config",
    names: list[str],
    as_of: datetime | None = None,
    *,
    step: "Callable[[Cycle, str], Outcome] | None" = None,
    bulletin: bool = True,
    flow_context: bytes | None = None,
) -> "list[Outcome]":
    """Run those products and then the bulletin, saying how each ended as soon as it has."""
    from nilometer.cycle import isolation, run_product
    from nilometer.cycle.aftermath import wind_up, write_bulletin
    from nilometer.monitoring.notifications import notify

    order, outcomes = isolation.Order(step or run_product, as_of, flow_context=flow_context), []
    with contextlib.ExitStack() as spinning:
        spinner: list[Callable[[str], None]] = []

        def report(words: str) -> None:  # the spinner's thread must not start before the worker is forked
            spinner[:] = spinner or [spinning.enter_context(activity())]
            spinner[0](words)

        for outcome in isolation.carry_out(order, config, names, report):
            spinning.close()
            spinner.clear()
            outcomes.append(outcome)
            if outcome.published or not outcome.error:
                say(f"{outcome.product}: {outcome.summary}")
            show_faults(outcome.product, outcome.error, outcome.warnings)
            if outcome.published and config.products[outcome.product].cost_loss:
                with contextlib.suppress(Exception):  # the cycle's end tries again, and says what went wrong
                    notify(config)  # a flood warning must not wait for other products' hindcasts
    for failure in config.registry.failures:
        if not any(str(failure) in (outcome.error or "") for outcome in outcomes):
            say(str(failure), label="Warning")
    regular = [] if step else list(outcomes)
    if bulletin and any(outcome.newest for outcome in outcomes):
        with activity() as show:
            show("Writing the bulletin")
            written = write_bulletin(config, as_of)
        for url in written.published:
            say(url, label="Bulletin")
        show_faults("The bulletin", written.error, written.warnings)
        outcomes += [written] if written.error else []
    for fault in wind_up(config, regular):
        say(fault, label="Warning")
    return outcomes


def run_work(config: "Config", work: "Callable[..., list[Outcome]]", *, local: bool) -> None:
    """Do a `run_cycle`, as a Prefect flow unless `local`, and exit with 1 if a product failed."""
    if local:
        outcomes = work()
    else:
        from nilometer.daemon.supervisor import use_some_server

        use_some_server(config)
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")  # we print the outcomes
        if not os.environ.get("PREFECT_API_URL"):
            say("Starting a Prefect server for this run; --local does without.")
        from nilometer.daemon.flows import run_as_flow

        outcomes = run_as_flow(config, lambda context: work(flow_context=context))
    if any(outcome.error for outcome in outcomes):
        raise typer.Exit(SOME_FAILED)


def show_faults(product: str, error: str | None, warnings: list[str]) -> None:
    for warning in warnings:
        say(f"{product}: {warning}", label="Warning")
    if error:
        say(f"{product}: {error}", label="Error")
