"""`nilometer status`."""

from datetime import UTC, datetime

import typer

from nilometer.cli._console import show_table
from nilometer.cli._service import DEFAULT_CONFIG, SOME_FAILED, ConfigOption, ProductsOption, show_faults


def status(config: ConfigOption = DEFAULT_CONFIG, products: ProductsOption = None) -> None:
    """Show what is published, what is overdue or failed, and whether live forecasts hold."""
    from nilometer.config import load
    from nilometer.cycle.status import product_status

    loaded, now = load(config), datetime.now(UTC)
    found = [product_status(loaded, name, now) for name in loaded.chosen(products)]
    rows = [
        (
            each.product,
            each.state,
            each.issues,
            each.newest or "none",
            _clock(datetime.fromisoformat(each.outcome.started)) if each.outcome else "never",
            _clock(each.next_run),
        )
        for each in found
    ]
    show_table(("Product", "State", "Issues", "Newest init", "Last cycle", "Next scheduled"), rows)
    for each in found:
        show_faults(each.product, each.error, each.warnings)
    if any(each.error for each in found):
        raise typer.Exit(SOME_FAILED)


def _clock(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M %Z}"
