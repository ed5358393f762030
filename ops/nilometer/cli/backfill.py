"""`nilometer backfill`."""

from functools import partial
from typing import Annotated

import typer

from nilometer.cli._service import (
    DEFAULT_CONFIG,
    ConfigOption,
    LocalOption,
    ProductsOption,
    run_cycle,
    run_work,
)


def backfill(
    start: Annotated[str, typer.Option(metavar="DATE", help="The first init: a year, month or day.")],
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last. Default: the newest.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    products: ProductsOption = None,
    reissue: Annotated[
        bool, typer.Option("--reissue", help="Also replace those that are published, keeping the old ones.")
    ] = False,
    local: LocalOption = False,
) -> None:
    """Publish the missing issues of a range of dates, each from the data that ended by its init."""
    from nilometer.config import load
    from nilometer.cycle.product import backfill_product
    from nilometer.prepare.times import day_range
    from nilometer_plugins.api import NilometerError

    first = day_range(start, "--start")[0]
    if end is not None and day_range(end, "--end")[1] < first:
        raise NilometerError(f"--end {end} is before --start {start}. Give the earlier date first.")
    loaded, step = load(config), partial(backfill_product, start=start, end=end, reissue=reissue)
    work = partial(run_cycle, loaded, loaded.chosen(products), step=step, bulletin=False)
    run_work(loaded, work, local=local)
