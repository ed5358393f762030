"""`nilometer forecast`."""

from pathlib import Path
from typing import Annotated

import typer

from nilometer.cli import _arguments as shared
from nilometer.cli._console import activity


def forecast(
    processor: shared.ProcessorName,
    inputs: shared.Inputs = None,
    horizon: shared.Horizon = None,
    init: Annotated[
        str | None,
        typer.Option(
            metavar="DATE", help="Default: the newest model run, else the period after the last observation."
        ),
    ] = None,
    assignments: shared.Assignments = None,
    reading: shared.Reading = None,
    thresholds: shared.Thresholds = None,
    members: shared.Members = None,
    seed: shared.Seed = None,
    outputs: shared.Outputs = None,
    plugin_files: shared.PluginFiles = None,
) -> None:
    """Make one forecast from your own files, with no configuration.

    Prints a table, or CSV into a pipe. For example:
    `nilometer forecast stocsips --input observations=temperature.csv --out forecast.png`
    """
    from nilometer.cli._outputs import check_outputs, write
    from nilometer.cli._request import Request
    from nilometer.cli._tables import show_forecast, write_forecast_csv

    settings = {"horizon": horizon, "thresholds": thresholds, "members": members, "seed": seed}
    request = Request(processor, inputs, reading, assignments, plugin_files, **settings)
    check_outputs(outputs or (), (source.path for source in request.sources))

    def draw(path: Path) -> None:
        from nilometer.cycle.observed import observed_before
        from nilometer.figures.sheets import draw_forecast

        first = result["init"].values[0].astype("M8[D]")
        draw_forecast(path, result, observed_before(job, first))

    with activity() as show:
        job = request.job(show, "Forecasting").issued_at(init)
        result = job.forecast(init)
        for path in outputs or ():
            show(f"Writing {path}")
            write(path, result, write_forecast_csv, draw)
    show_forecast(result, written=bool(outputs))
