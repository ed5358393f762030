"""The forecast mean in the text format of the IRI's Climate Predictability Tool, version 10."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from nilometer.export.csv import as_text
from nilometer.targets import target_days, window
from nilometer_plugins.api import Array, NilometerError, Step

SUFFIX = ".tsv"


def write(issue: xr.Dataset, path: Path) -> None:
    mean = issue["forecast_mean"]
    write_blocks(issue, path, "cpt:nfields=1", {"": mean}, mean.attrs.get("units", ""))


def write_blocks(
    issue: xr.Dataset, path: Path, count: str, fields: Mapping[str, xr.DataArray], units: str
) -> None:
    """A block for each lead and each of `fields`, which are keyed by the tags that tell them apart."""
    name = _word(issue.attrs.get("product") or issue.attrs.get("variable") or "forecast")
    missing = -999
    while any(np.isclose(field, missing, rtol=1e-5).any() for field in fields.values()):
        missing = 10 * missing - 9
    ending = [f"cpt:units={_word(units, spaces=True)}"] * bool(units) + [f"cpt:missing={missing}"]
    layout, heading, rows = _layout(issue, name)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"xmlns:cpt=http://iri.columbia.edu/CPT/v10/\n{count}\n")
        for lead, (timing, period) in enumerate(_timing(issue)):
            for tags, field in fields.items():
                values = np.atleast_2d(field.isel(init=0, lead=lead).values)[::-1]
                dated = [f"cpt:T={period}"] if rows else []
                file.write(
                    ", ".join(filter(None, [f"cpt:field={name}", tags, timing, *dated, layout, *ending]))
                )
                file.write(f"\n{heading}")
                file.writelines(
                    _line(row, line, missing) for row, line in zip(rows or [period], values, strict=True)
                )


def _layout(issue: xr.Dataset, name: str) -> tuple[str, str, list[str]]:
    """The tags of a block's shape, the lines that head it, and a grid's latitudes from the north down."""
    if "lat" in issue.dims:
        rows = [f"{lat:.7g}" for lat in issue["lat"].values[::-1]]
        tags = f"cpt:nrow={len(rows)}, cpt:ncol={issue.sizes['lon']}, cpt:row=Y, cpt:col=X"
        return tags, _line("", issue["lon"].values), rows
    names = [_word(each) for each in issue["station"].values] if "station" in issue.dims else [name]
    if len(set(names)) < len(names):
        raise NilometerError(
            "Two stations differ only in spaces or punctuation, which CPT's names cannot hold. Rename one."
        )
    heading = "\t" + "\t".join(map(as_text, names)) + "\n"
    if placed := "lat" in issue.coords and "lon" in issue.coords:
        heading += _line("cpt:Y", issue["lat"].values.ravel()) + _line("cpt:X", issue["lon"].values.ravel())
    return (
        f"cpt:nrow=1, cpt:ncol={len(names)}, cpt:row=T, cpt:col={'station' if placed else 'index'}",
        heading,
        [],
    )


def _timing(issue: xr.Dataset) -> Iterator[tuple[str, str]]:
    """For each lead: the tags of its start and of the time from there to the target's middle; and its period."""
    init, leads = issue["init"].values[0].astype("M8[D]"), issue["lead"].values
    step, span, back = window(issue.attrs)
    unit = "D" if step is Step.DAY else "Y" if step is Step.YEAR and str(init).endswith("-01-01") else "M"
    for lead, *days in zip(leads, *target_days(init, leads, issue.attrs), strict=True):
        first, last = (str(day.astype(f"M8[{unit}]")) for day in days)
        if unit == "M" and first[:4] == last[:4] and first != last:
            last = last[5:]
        tags = f"cpt:S={init}T00:00, cpt:L={lead - back + span / 2:g} {step.value}s"
        yield tags, first if first == last else f"{first}/{last}"


def _line(label: str, values: Array, missing: int = -999) -> str:
    numbers = np.where(np.isfinite(values), values, missing).tolist()
    return label + "".join(f"\t{number:.7g}" for number in numbers) + "\n"


def _word(text: object, spaces: bool = False) -> str:
    """Text without the marks that end a name or a tag."""
    return re.sub(r'[\x00-\x1f,;:"]' + ("" if spaces else r"|\s"), "_", str(text))
