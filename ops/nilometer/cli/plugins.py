"""`nilometer plugins`."""

import inspect
import json
import typing
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nilometer.cli._arguments import PluginFiles
from nilometer.cli._console import console, printable, say

if TYPE_CHECKING:
    from nilometer.registry import Offer

plugins = typer.Typer()


@plugins.callback(invoke_without_command=True)
def _listing(
    context: typer.Context,
    name: Annotated[
        str | None, typer.Option(metavar="NAME", help="Show only the plugin of this name.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also load its plugin files. Default: ./nilometer.toml, if there."),
    ] = None,
    plugin_files: PluginFiles = None,
) -> None:
    """List the processors, readers and providers that are loaded, with their inputs and options."""
    if context.invoked_subcommand:
        return
    from nilometer.registry import Registry
    from nilometer.validation import suggestion
    from nilometer_plugins.api import NilometerError

    registry = Registry([*_configured_files(config), *(plugin_files or ())])
    kinds = {kind: registry.offers(kind) for kind in ("processor", "reader", "provider")}
    described: dict[str, str] = {}
    for kind, offers in kinds.items():
        if chosen := sorted(each for each in offers if name in (None, each)):
            console().print(f"{kind.title()}s", style="bold underline")
            for each in chosen:
                _show(each, offers[each], described)
    for failure in registry.failures:
        say(str(failure), label="Warning")
    known = {each for offers in kinds.values() for each in offers}
    if name and name not in known:
        raise NilometerError(f"No plugin is called '{name}'. {suggestion(name, known)}")


@plugins.command()
def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The new processor's name.")],
    parent: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where to put its folder.")] = Path(),
) -> None:
    """Write an installable package with a working processor and its tests."""
    import shlex

    from nilometer.registry import installed
    from nilometer.scaffold import write_package

    folder = shlex.quote(str(write_package(name, parent, installed().offers("processor"))))
    say(
        f'Wrote {folder}. Next, where Nilometer is installed:\n  cd {folder}\n  pip install -e ".[test]"\n  pytest'
    )


def _configured_files(path: Path | None) -> list[Path]:
    """A faulty configuration that was not asked for only warns: the listing may be needed to mend it."""
    usual = Path("nilometer.toml")
    if path is None and not usual.is_file():
        return []
    from nilometer.config import load
    from nilometer.sources.source import absolute
    from nilometer_plugins.api import NilometerError

    try:
        config = load(path or usual)
    except NilometerError as error:
        if path:
            raise
        say(f"{error} Its plugin files are not listed.", label="Warning")
        return []
    return [Path(absolute(file, config.path.parent)) for file in config.service.plugins]


def _show(name: str, offer: "Offer", described: dict[str, str]) -> None:
    """An option that has been `described` for an earlier plugin is only referred to."""
    from rich.padding import Padding
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 2))
    table.add_column(style="cyan", overflow="fold")
    table.add_column(overflow="fold")
    repeated = defaultdict(list)
    for key, text in _details(offer):
        first = described.setdefault(key + text, name) if " = " in key and text else name
        if first == name:
            table.add_row(printable(key), printable(text))
        else:
            repeated[first].append(key)
    for first, keys in repeated.items():
        table.add_row(printable(f"as {first}"), printable(", ".join(keys)))
    summary = inspect.cleandoc(offer.plugin.__doc__ or "").partition("\n")[0]
    heading = Text.assemble((printable(name), "bold"), "  ", printable(summary))
    console().print(Padding(heading, (0, 0, 0, 2), expand=False))
    console().print(Padding(table, (0, 0, 1, 4), expand=False))


def _details(offer: "Offer") -> Iterator[tuple[str, str]]:
    version = getattr(offer.plugin, "version", None)
    yield "from", offer.origin + (f", version {version}" if version else "")
    if roles := getattr(offer.plugin, "roles", None):
        yield (
            "inputs",
            ", ".join(role if need == "required" else f"{role} ({need})" for role, need in roles.items()),
        )
    model = getattr(offer.plugin, "options_model", None)
    for option, field in model.model_fields.items() if model else ():
        default = (
            "(required)" if field.is_required() else _written(field.get_default(call_default_factory=True))
        )
        choices = (
            typing.get_args(field.annotation) if typing.get_origin(field.annotation) is typing.Literal else ()
        )
        one_of = f" One of: {', '.join(map(str, choices))}." if choices else ""
        yield f"{field.alias or option} = {default}", " ".join(f"{field.description or ''}{one_of}".split())


def _written(value: Any) -> str:
    return "(unset)" if value is None else json.dumps(value, default=str, ensure_ascii=False)
