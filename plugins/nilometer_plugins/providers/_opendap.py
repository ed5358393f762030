"""Slices of an OPeNDAP (DAP2) data set. The service makes the requests, and pydap decodes the answers."""

import itertools
import math
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nilometer_plugins.api import Array, Dates, NilometerError, Reader, Visit
from nilometer_plugins.api.extras import extra
from nilometer_plugins.readers.cf import times
from nilometer_plugins.readers.cf.axes import axes_of

MOST_BYTES = 24 * 2**20
"""Of one request. Past about 32 MiB, and across the seam of longitude, servers answer with zeros."""
_KEPT = (
    "units",
    "calendar",
    "long_name",
    "standard_name",
    "axis",
    "pointwidth",
    "scale_factor",
    "add_offset",
)
_FILLS = ("_FillValue", "missing_value")


class Remote:
    """One variable of a data set. Its axes are fetched at once, and its values on demand."""

    def __init__(self, visit: Visit, url: str, variable: str | None) -> None:
        self._visit, self.url = visit, url
        dds, das = (extra(f"pydap.parsers.{part}") for part in ("dds", "das"))
        with _decoding():
            structure = dds.dds_to_dataset(visit.get(f"{url}.dds").decode(errors="replace"))
            self._attrs = das.parse_das(visit.get(f"{url}.das").decode(errors="replace"))
        arrays = {key: getattr(structure[key], "array", structure[key]) for key in list(structure.keys())}
        self.name = Reader.choose(variable, [key for key, each in arrays.items() if len(each.shape) > 2])
        array = arrays[self.name]
        self._dims = [dim.lstrip("/") for dim in array.dims]
        self._sizes = dict(zip(self._dims, array.shape, strict=True))
        self._itemsize = max(array.dtype.itemsize, 4)
        fetched = self._fetch(",".join(dim for dim in self._dims if dim in arrays))
        self.coords = xr.Dataset(coords={key: (key, each, self._kept(key)) for key, each in fetched.items()})
        outline = self.coords.assign({self.name: (self._dims, np.broadcast_to(0, array.shape))})
        self.axes = axes_of(outline, self.name)
        self.clock = self.axes.get("init") or self.axes.get("time", "")
        if not {self.clock, self.axes.get("lat"), self.axes.get("lon")} <= set(fetched):
            raise NilometerError(f"'{self.name}' is not a grid along time. Set `variable` to one that is.")
        self.dates: Dates = times.decode(self.coords[self.clock])
        self.units = str(self._kept(self.name).get("units", ""))

    def years(self, wanted: Array | None = None) -> list[Array]:
        """The positions along time, of those `wanted` and from the source's `since` on, year by year."""
        kept = np.ones(len(self.dates), bool) if wanted is None else wanted
        if self._visit.since is not None:
            kept = kept & (self.dates >= self._visit.since.astype("M8[M]"))
        years = self.dates.astype("M8[Y]")
        return [np.flatnonzero(kept & (years == year)) for year in np.unique(years[kept])]

    def span(self, positions: Array) -> str:
        """A key for the part with these times."""
        first, last = self.dates[positions[[0, -1]]].astype("M8[D]")
        return f"{first} to {last}"

    def region(self, positions: Mapping[str, Array]) -> xr.Dataset:
        """The source's region, at these positions along any other dimensions."""
        lat, lon = self.axes["lat"], self.axes["lon"]
        rows, columns = self._visit.cells(self.coords[lat].values, self.coords[lon].values)
        return self.slice({**positions, lat: rows, lon: columns})

    def slice(self, positions: Mapping[str, Array]) -> xr.Dataset:
        """The values at ascending positions, unpacked, with NaN for missing ones."""
        wanted = [np.asarray(positions.get(dim, np.arange(self._sizes[dim]))) for dim in self._dims]
        shape = [len(each) for each in wanted]
        if math.prod(shape) > 2**28:
            raise NilometerError("a year of it is too large to hold. Set a smaller `region`.")
        values, attrs = np.empty(shape, np.float32), self._kept(self.name)
        fills = [np.ravel(fill)[0] for key in _FILLS if (fill := self._own(self.name).get(key)) is not None]
        for block in _blocks(wanted, MOST_BYTES // self._itemsize):
            edges = "".join(f"[{own[at][0]}:1:{own[at][-1]}]" for own, at in zip(wanted, block, strict=True))
            (raw,) = self._fetch(self.name + edges).values()
            if raw.shape != values[block].shape:
                raise NilometerError("the server sent another slice than was asked for. Try again later.")
            values[block] = np.where(np.isin(raw, np.array(fills, float).astype(raw.dtype)), np.nan, raw)
        values = values * np.float32(attrs.pop("scale_factor", 1)) + np.float32(attrs.pop("add_offset", 0))
        kept = {dim: at for dim, at in zip(self._dims, wanted, strict=True) if dim in self.coords.dims}
        return self.coords.isel(kept).assign({self.name: (self._dims, values, attrs)})

    def _own(self, name: str) -> Any:
        return self._attrs.get(name, {})

    def _kept(self, name: str) -> dict[str, Any]:
        return {key: value for key, value in self._own(name).items() if key in _KEPT}

    def _fetch(self, expression: str) -> dict[str, Array]:
        query = expression.replace("[", "%5B").replace("]", "%5D")  # THREDDS refuses bare brackets
        content, client = self._visit.get(f"{self.url}.dods?{query}"), extra("pydap.client")
        with tempfile.TemporaryDirectory(prefix="nilometer-") as folder, _decoding():
            (path := Path(folder, "answer.dods")).write_bytes(content)
            answer, found = client.open_dods_file(str(path)), {}
            for key in list(answer.keys()):
                each = answer[key]
                data = np.asarray((next(each.children()) if hasattr(each, "keys") else each).data)
                found[key] = data.astype(data.dtype.newbyteorder("="))
        if not found:
            raise NilometerError("the server sent no values. Try again later.")
        return found


def _blocks(wanted: list[Array], most: int) -> Iterator[tuple[slice, ...]]:
    """Slices of the wanted positions, each without a gap on the server and of at most `most` values."""
    cuts = []
    for positions in reversed(wanted):
        edges = [0, *(np.flatnonzero(np.diff(positions) != 1) + 1), len(positions)]
        runs = [
            slice(start, min(start + most, stop))
            for first, stop in itertools.pairwise(edges)
            for start in range(first, stop, most)
        ]
        cuts.append(runs)
        most = max(1, most // max(run.stop - run.start for run in runs))
    return itertools.product(*reversed(cuts))


@contextmanager
def _decoding() -> Iterator[None]:
    try:
        yield
    except NilometerError:
        raise
    except Exception as error:  # pydap raises plain exceptions
        raise NilometerError(
            "its answer is cut short, or an error page in place of OPeNDAP. Check the source's `url`, "
            "or try again later."
        ) from error
