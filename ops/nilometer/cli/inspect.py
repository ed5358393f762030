"""`nilometer inspect`: how a file is understood."""

import tomllib
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nilometer.cli._console import say, show_table

if TYPE_CHECKING:
    import xarray as xr

_SHOWN = 3


def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE[#VARIABLE]", help="A path, URL or quoted glob.")],
    variable: Annotated[
        str | None, typer.Option(help="The variable or column, if there are several.")
    ] = None,
    reader: Annotated[
        str | None, typer.Option(help="The reader to use, in place of the one detected.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="OPTION=VALUE", help="An option of the reader, such as date_order=dmy."
        ),
    ] = None,
) -> None:
    """Show how a file is understood: its format, variables, units, times and first and last values."""
    from pathlib import Path

    from nilometer.reading import Understanding, read_source
    from nilometer_plugins.api import NilometerError

    if "#" in file and variable is None and not Path(file).exists():
        file, _, variable = file.rpartition("#")
    options, found = dict(map(_setting, settings or [])), Understanding()
    try:
        array = read_source(file, variable, reader, options, understanding=found)
    except NilometerError as error:
        if variable is not None or len(found.variables) < 2 or "`variable`" not in str(error):
            raise
        array = read_source(file, found.variables[0], reader, options)
        say(f"{error} The first is shown.".split(": ", 1)[1], label="Note")
    say(str(found.reader), label="Reader")
    if len(found.variables) > 1:
        say(", ".join(found.variables), label="Variables")
    _describe(array)


def _setting(text: str) -> tuple[str, Any]:
    """A list or table is read as TOML; the reader's options convert any other value from text."""
    key, equals, value = text.partition("=")
    try:
        if equals:
            return key.strip(), tomllib.loads(f"v = {value}")["v"] if value.startswith(("[", "{")) else value
    except tomllib.TOMLDecodeError:
        pass
    raise typer.BadParameter(f"'{text}' is not OPTION=VALUE, with any list or table written as in TOML.")


def _describe(array: "xr.DataArray") -> None:
    import numpy as np

    attrs = array.attrs
    long_name = f" ({attrs['long_name']})" if attrs["long_name"] != array.name else ""
    say(f"{array.name}{long_name}", label="Variable")
    say(attrs.get("units", "not stated; give them with the option `units`"), label="Units")
    if "kind" in attrs:
        say(f"{attrs['kind']}, not a time series", label="Kind")
    else:
        covers = f"; each value covers {attrs['span']}" if "span" in attrs else ""
        say(f"{attrs.get('step')}{covers}", label="Step")
    for dim in array.dims:
        labels = _labels(array, array[dim].values[[0, -1]])
        say(f"{array.sizes[dim]:,}, from {labels[0]} to {labels[1]}", label=str(dim))
    if array.chunks or array.dtype.kind != "f":
        say(f"{array.size:,}, not loaded", label="Values")
        return
    known = array.values[~np.isnan(array.values)]
    extent = f", from {known.min():g} to {known.max():g}, mean {known.mean():g}" if known.size else ""
    say(f"{array.size:,}, of which {array.size - known.size:,} missing{extent}", label="Values")
    places = np.flatnonzero(~np.isnan(array.values))
    index = np.unravel_index(np.unique([*places[:_SHOWN], *places[-_SHOWN:]]).astype(int), array.shape)
    columns = [_labels(array, array[dim].values[i]) for dim, i in zip(array.dims, index, strict=True)]
    values = [f"{value:.7g}" for value in array.values[index]]
    show_table([*map(str, array.dims), str(array.name)], zip(*columns, values, strict=True))


def _labels(array: "xr.DataArray", values: Any) -> list[str]:
    if values.dtype.kind == "M":
        return [
            str(each) for each in values.astype("M8[m]" if array.attrs.get("step") == "subdaily" else "M8[D]")
        ]
    if values.dtype.kind == "m":
        return [f"{each / 3600:g} h" for each in values.astype("m8[s]").astype(int)]
    return [f"{each:g}" if values.dtype.kind == "f" else str(each) for each in values]
