"""The arguments that `forecast` and `hindcast` share."""

from pathlib import Path
from typing import Annotated

import typer

ProcessorName = Annotated[
    str,
    typer.Argument(metavar="PROCESSOR", help="A name that `nilometer plugins` lists.", show_default=False),
]
Inputs = Annotated[
    list[str] | None,
    typer.Option(
        "--input",
        "-i",
        metavar="ROLE=PATH[#VARIABLE]",
        help="A file or URL, as `observations`, `model`, `forcing` or `predictor`. "
        "Repeat `model` for several; `model:NAME=PATH` names one.",
    ),
]
Reading = Annotated[
    list[str] | None,
    typer.Option(
        "--read", metavar="ROLE.OPTION=VALUE", help="How to read an input, such as `observations.units=mm`."
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="OPTION=VALUE",
        help="An option of the processor, such as `recipe=paper`, or a setting, such as `span=3`.",
    ),
]
Horizon = Annotated[int | None, typer.Option(metavar="N", help="The number of leads.")]
Thresholds = Annotated[
    list[float] | None,
    typer.Option("--threshold", metavar="VALUE", help="A value to give the chance of exceeding."),
]
Members = Annotated[int | None, typer.Option(metavar="N", help="The size of an ensemble to draw.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Seeds every random draw.")]
Outputs = Annotated[
    list[Path] | None, typer.Option("--out", "-o", metavar="FILE", help="Write a .csv, .nc, .zarr or .png.")
]
PluginFiles = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE", help="A Python file with plugins to load.")
]
Scheme = Annotated[
    str, typer.Option(metavar="NAME", help="`past-only`, `leave-one-year-out`, `split` or `in-sample`.")
]
Start = Annotated[str | None, typer.Option(metavar="DATE", help="The first init.")]
End = Annotated[str | None, typer.Option(metavar="DATE", help="The last init.")]
Refit = Annotated[
    str, typer.Option(metavar="PERIOD", help="`past-only` fits again each `year`, `month` or `init`.")
]
