"""`nilometer status`."""

import json
from dataclasses import asdict
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nilometer.cli._console import say, show_table
from nilometer.cli._service import DEFAULT_CONFIG, SOME_FAILED, ConfigOption, ProductsOption, show_faults

if TYPE_CHECKING:
    from nilometer.cycle.status import SourceStatus, Status


def status(
    config: ConfigOption = DEFAULT_CONFIG,
    products: ProductsOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with the sources too.")] = False,
) -> None:
    """Show what is published, what is overdue or failed, and whether live forecasts hold."""
    from nilometer.config import load
    from nilometer.cycle.status import product_status, source_status

    loaded, now = load(config), datetime.now(UTC)
    found = [product_status(loaded, name, now) for name in loaded.chosen(products)]
    sources = source_status(loaded, found)
    if as_json:
        whole = {"time": now.isoformat(timespec="seconds"), "products": list(map(_plain, found))}
        print(json.dumps(whole | {"sources": list(map(asdict, sources))}, indent=2))
    else:
        _show(found, sources)
    if any(each.error for each in found):
        raise typer.Exit(SOME_FAILED)


def _plain(status: "Status") -> dict[str, Any]:
    facts: dict[str, Any] = asdict(status) | {"state": status.state, "next_run": status.next_run.isoformat()}
    last = facts.pop("outcome")
    shown = ("started", "seconds", "published", "waiting", "cycles", "failures")
    return facts | {"last_cycle": last and {key: last[key] for key in shown}}


def _show(found: "list[Status]", sources: "list[SourceStatus]") -> None:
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
    for source in sources:
        for revision in source.revisions[-1:]:
            say(f"{source.source}, {revision['noticed'][:10]}: {revision['text']}", label="Revised")


def _clock(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M %Z}"
