"""`nilometer hindcast`."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nilometer.cli import _arguments as shared
from nilometer.cli._console import activity, say

if TYPE_CHECKING:
    import xarray as xr


def hindcast(
    processor: shared.ProcessorName,
    inputs: shared.Inputs = None,
    horizon: shared.Horizon = None,
    scheme: shared.Scheme = "past-only",
    start: shared.Start = None,
    end: shared.End = None,
    refit: shared.Refit = "year",
    reference: Annotated[
        str | None,
        typer.Option(metavar="PROCESSOR", help="State skill against this, in place of climatology."),
    ] = None,
    assignments: shared.Assignments = None,
    reading: shared.Reading = None,
    thresholds: shared.Thresholds = None,
    members: shared.Members = None,
    seed: shared.Seed = None,
    outputs: shared.Outputs = None,
    score_files: Annotated[
        list[Path] | None, typer.Option("--scores", metavar="FILE", help="Write the scores, as `--out` does.")
    ] = None,
    plugin_files: shared.PluginFiles = None,
) -> None:
    """Forecast the past from your own files, and score it.

    Prints the scores of each lead as a table, or as CSV into a pipe. `--out` writes the forecasts
    with what was observed; as a .png, it draws their skill and reliability.
    """
    from nilometer.cli._outputs import check_outputs, write
    from nilometer.cli._request import Request, counting
    from nilometer.cli._tables import show_scores, write_forecast_csv, write_scores_csv
    from nilometer.verification import verify

    settings = {"horizon": horizon, "thresholds": thresholds, "members": members, "seed": seed}
    request = Request(processor, inputs, reading, assignments, plugin_files, **settings)
    check_outputs([*(outputs or ()), *(score_files or ())], (source.path for source in request.sources))

    @cache
    def scores() -> "xr.Dataset":
        """Made after the forecasts are written, so that these are kept even if they cannot be scored."""
        other = None
        if rival:
            first, last = (str(init.astype("M8[D]")) for init in result["init"].values[[0, -1]])
            other = rival.hindcast(scheme, start or first, last, refit)
        return verify(result, reference=other, progress=counting(show, "Scoring"))

    def draw(path: Path) -> None:
        from nilometer.figures.sheets import draw_scores

        draw_scores(path, scores(), result)

    with activity() as show:
        job = request.job(show, "Hindcasting")
        rival = request.rival(reference, job, show) if reference else None
        result = job.hindcast(scheme, start, end, refit)
        for path in outputs or ():
            show(f"Writing {path}")
            write(path, result, write_forecast_csv, draw)
        for path in score_files or ():
            write(path, scores(), write_scores_csv, draw)
        found = scores()
    show_scores(found, result)
    if "comment" in result.attrs:
        say(result.attrs["comment"], label="Warning")
