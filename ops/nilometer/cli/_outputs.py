"""Writing a result to the file that its suffix asks for. A file appears whole, or not at all."""

import json
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TextIO

import xarray as xr

from nilometer.cli._console import console, printable
from nilometer_plugins.api import NilometerError

SUFFIXES = (".csv", ".nc", ".zarr", ".png")
_HISTORY = "Written by the nilometer command"


def check_outputs(paths: Sequence[Path], inputs: Iterable[str]) -> None:
    """Refuse, before the work starts, a path that cannot be written or whose content would be a loss."""
    taken = [Path(each).resolve() for each in inputs]
    for path in paths:
        if path.suffix.lower() not in SUFFIXES:
            raise NilometerError(
                f"Cannot write {path}: its format is unknown. End it in {', '.join(SUFFIXES)}."
            )
        if not path.parent.is_dir():
            raise NilometerError(
                f"Cannot write {path}: there is no local folder {path.parent}. Make it first."
            )
        if path.resolve() in taken:
            raise NilometerError(
                f"Cannot write {path}: it is an input or another output. Choose another name."
            )
        if path.is_dir() and not _written_here(path):
            raise NilometerError(
                f"Cannot write {path}: it is a folder that this command did not make. Choose another name."
            )
        taken.append(path.resolve())


def write(
    path: Path,
    dataset: xr.Dataset,
    to_csv: Callable[[xr.Dataset, TextIO], None],
    draw: Callable[[Path], None],
) -> None:
    """Write `dataset`, in place of what is at `path`."""
    dataset = dataset.assign_attrs(history=_HISTORY)
    try:
        with tempfile.TemporaryDirectory(prefix=".nilometer-", dir=path.parent) as folder:
            draft = Path(folder) / f"new{path.suffix.lower()}"
            if draft.suffix == ".csv":
                with draft.open("w", encoding="utf-8", newline="") as file:
                    to_csv(dataset, file)
            elif draft.suffix == ".nc":
                dataset.to_netcdf(draft, encoding={dim: {"_FillValue": None} for dim in dataset.indexes})
            elif draft.suffix == ".zarr":
                dataset.to_zarr(draft, zarr_format=2, consolidated=True)
                if path.exists():
                    path.rename(Path(folder) / "old")
            else:
                draw(draft)
            draft.replace(path)
    except OSError as error:
        raise NilometerError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place."
        ) from None
    console(stderr=True).print(printable(f"Wrote {path}"), soft_wrap=True)


def _written_here(path: Path) -> bool:
    try:
        return bool(json.loads((path / ".zattrs").read_text("utf-8"))["history"] == _HISTORY)
    except (OSError, ValueError, KeyError, TypeError):
        return False
