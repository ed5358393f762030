"""`nilometer compare`."""

from pathlib import Path
from typing import Annotated

import typer

from nilometer.cli import _arguments as shared
from nilometer.cli._console import activity


def compare(
    processors: Annotated[
        list[str],
        typer.Argument(metavar="PROCESSOR...", help="Each a name, or with options: `stocsips:recipe=paper`."),
    ],
    inputs: shared.Inputs = None,
    horizon: shared.Horizon = None,
    scheme: shared.Scheme = "past-only",
    start: shared.Start = None,
    end: shared.End = None,
    refit: shared.Refit = "year",
    pool: Annotated[bool, typer.Option("--pool", help="Also enter the pool of them all.")] = False,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="SETTING=VALUE", help="A setting, such as `span=3`.")
    ] = None,
    reading: shared.Reading = None,
    outputs: Annotated[
        list[Path] | None, typer.Option("--out", "-o", metavar="FILE", help="Write .csv, .nc, .zarr or .png.")
    ] = None,
    plugin_files: shared.PluginFiles = None,
) -> None:
    """Hindcast several processors on one set of inputs, and rank them.

    Each gets the inputs that it takes, and all are scored on the same cases. Prints the league table,
    or the scores of each lead as CSV into a pipe.
    """
    from functools import partial

    from nilometer.cli import _league
    from nilometer.cli._outputs import check_outputs, write
    from nilometer.cli._request import Files, counting, load_plugins, parse_assignments, settings_of
    from nilometer.engine import Job
    from nilometer.verification.league import league

    registry = load_plugins(plugin_files)
    settings = settings_of(parse_assignments(assignments or (), "--set", "SETTING=VALUE"), horizon=horizon)
    files = Files(inputs, reading, registry)
    entrants = _league.entrants(processors, registry, files.roles, pool=pool)
    check_outputs(outputs or (), (source.path for source in files.sources))
    with activity() as show:
        arrays, hindcasts = files.read(show), {}
        for label, processor in entrants.items():
            show(f"Hindcasting with {label}")
            own = {role: array for role, array in arrays.items() if role in processor.roles}
            job = Job(processor, own, settings, progress=counting(show, f"Hindcasting with {label}"))
            hindcasts[label] = job.hindcast(scheme, start, end, refit)
        show("Scoring")
        table = league(hindcasts)
    for path in outputs or ():
        write(path, table, _league.write_csv, partial(_league.draw, table))
    _league.show(table)
