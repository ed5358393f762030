"""The command line.

Each public module here that has a function of its own name is a command: `cli/run.py` holds `run`, with
Typer's annotations, and its docstring is the help. A module with subcommands holds a `typer.Typer` under
that name instead. All are imported to show `--help`, so they import heavy libraries inside the function.
"""

import atexit
import gc
import importlib
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer
import typer.core

from nilometer.cli._console import say

BAD_USAGE = 2


class _BareFlags(typer.core.TyperCommand):
    """Typer shows `<bool>` after a flag, as if it took a value."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _bare(super().get_params(ctx))


class _BareGroupFlags(typer.core.TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare(super().get_params(ctx))


def _bare(parameters: list[Any]) -> list[Any]:
    for each in parameters:
        if getattr(each, "is_flag", False):
            each.metavar = ""
    return parameters


def application() -> typer.Typer:
    """The Typer application, with every command of this package."""
    app = typer.Typer(
        name="nilometer",
        cls=_BareGroupFlags,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            command = getattr(importlib.import_module(f"{__name__}.{module.name}"), module.name, None)
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=module.name)
            elif command is not None:
                app.command(module.name, cls=_BareFlags)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command and exit: 0 done or nothing due, 1 some product failed, 2 bad usage or input."""
    if arguments is None:  # as a program, whose libraries' objects need not be searched for garbage
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
    with warnings.catch_warnings():
        show_plainly = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: object, **named: object) -> None:
            if _is_one_of(category, "NilometerWarning"):
                say(str(message), label="Warning")
            else:
                show_plainly(message, category, *rest, **named)  # type: ignore[arg-type]

        warnings.showwarning = show
        try:
            application()(arguments, prog_name="nilometer")
        except BrokenPipeError:  # such as `| head`; Python would complain again when it flushes at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except Exception as error:
            if not _is_one_of(type(error), "NilometerError", "StoreError"):
                raise
            say(str(error), label="Error")
            sys.exit(BAD_USAGE)


def _is_one_of(kind: type, *names: str) -> bool:
    """Compares by name, since importing these classes would load NumPy and xarray for `--help`."""
    return any(base.__name__ in names for base in kind.__mro__)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"nilometer {importlib.import_module('nilometer').__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Probability forecasts for climate and water. Start with `nilometer demo`."""
