"""`nilometer run`."""

from datetime import date, timedelta
from functools import partial
from typing import Annotated

import typer

from nilometer.cli._console import say
from nilometer.cli._service import (
    DEFAULT_CONFIG,
    AsOfOption,
    ConfigOption,
    LocalOption,
    ProductsOption,
    run_cycle,
    run_work,
)


def run(
    config: ConfigOption = DEFAULT_CONFIG,
    products: ProductsOption = None,
    as_of: AsOfOption = None,
    local: LocalOption = False,
    reissue: Annotated[
        bool, typer.Option("--reissue", help="Replace the newest issue up to that date, keeping the old one.")
    ] = False,
) -> None:
    """Run one cycle: fetch, publish the issues that are due, score, and write the bulletin."""
    from nilometer.config import load
    from nilometer.cycle.product import reissue_product

    loaded, step = load(config), reissue_product if reissue else None
    if as_of and as_of.date() > date.today() + timedelta(days=1):
        say(f"--as-of {as_of.date()} is in the future. No issue is made ahead of its data.", label="Warning")
    run_work(loaded, partial(run_cycle, loaded, loaded.chosen(products), as_of, step=step), local=local)
