"""CMIP6's monthly projections, from Pangeo's catalogue of Zarr stores."""

import io
import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import Field

from nilometer_plugins.api import NilometerError, Options, Part, Provider, Visit
from nilometer_plugins.api.provider import NEVER, AbsentError

_FACETS = ["source_id", "experiment_id", "member_id", "table_id", "variable_id", "grid_label", "version"]


class Cmip6Options(Options):
    models: tuple[str, ...] = Field(min_length=1)
    """Their `source_id`, such as "MIROC6"."""
    variable: str = "tas"
    """A variable of the table Amon, such as tas or pr."""
    scenario: str = "ssp245"
    """The experiment that continues the historical run."""
    member: str | None = None
    """Default: the lowest that has both experiments."""


class Cmip6(Provider):
    """CMIP6: each model's historical run and a scenario. Models differ in grid, so several need `area_mean`."""

    name = "cmip6"
    options_model = Cmip6Options
    url = "https://storage.googleapis.com/cmip6"
    credit = "CMIP6, World Climate Research Programme and the modelling groups, served by Pangeo and ESGF"
    terms = "CC BY 4.0 for most models; see CMIP6's terms of use"
    dimension = "model"
    archives_values = True
    _catalogue: Any = None

    def ids(self) -> Mapping[str, str]:
        return {model: model for model in self.options.models}

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        for experiment in ("historical", self.options.scenario):
            url = f"{visit.url}/{id}/{experiment}"
            yield Part(experiment, url, recheck_days=NEVER, write=partial(self._write, visit, id, experiment))

    def _write(self, visit: Visit, model: str, experiment: str, url: str, path: Path) -> None:
        import xarray as xr
        from zarr.storage import MemoryStore

        chunks = _Chunks(visit, self._store_of(visit, model, experiment))
        store = MemoryStore(chunks, read_only=True)
        dataset = xr.open_zarr(store, consolidated=True, zarr_format=2, chunks=None, decode_times=False)
        rows, columns = visit.cells(dataset["lat"].values, dataset["lon"].values)
        values = dataset[self.options.variable].isel(lat=rows, lon=columns).reset_coords(drop=True)
        length = values.encoding["preferred_chunks"]["time"]  # each chunk spans the globe: hold one at a time
        blocks = [values[start : start + length].load() for start in range(0, len(values), length)]
        if any(block.isnull().all() for block in blocks):
            raise NilometerError("some of its years have no values. Try again later, or leave the model out.")
        whole = xr.concat(blocks, "time").to_dataset()
        if (bounds := dataset["time"].attrs.get("bounds")) in dataset.variables:
            whole[bounds] = dataset[bounds].variable
        whole.drop_encoding().to_netcdf(path)

    def _store_of(self, visit: Visit, model: str, experiment: str) -> str:
        runs = self._runs(visit)
        own = runs[runs["source_id"] == model]
        if self.options.member:
            own = own[own["member_id"] == self.options.member]
        both = own.groupby(["member_id", "grid_label"])["experiment_id"].nunique()
        if not (both == 2).any():
            known = ", ".join(sorted(set(runs["source_id"][runs["experiment_id"] != "historical"])))
            raise NilometerError(
                f"the catalogue has no member of {model} with '{self.options.variable}' for both historical and "
                f"{self.options.scenario}. Check `member`, or choose `models` from: {known or 'none'}."
            )
        member, grid = min(both.index[both == 2], key=lambda at: [*map(int, re.findall(r"\d+", at[0]))])
        own = own[
            (own["member_id"] == member) & (own["grid_label"] == grid) & (own["experiment_id"] == experiment)
        ]
        address = own.sort_values("version")["zstore"].iloc[-1]
        return f"{visit.url}/{re.sub(r'^[a-z0-9]+://[^/]+/', '', address).strip('/')}"

    def _runs(self, visit: Visit) -> Any:
        import pandas as pd

        if self._catalogue is None:
            content = io.BytesIO(visit.get(f"{visit.url}/pangeo-cmip6.csv"))
            try:
                table = pd.read_csv(content, usecols=[*_FACETS, "zstore"], dtype=str)
            except ValueError:
                raise NilometerError(
                    "its catalogue is not the expected table. Check the source's `url`."
                ) from None
            wanted = (table["table_id"] == "Amon") & (table["variable_id"] == self.options.variable)
            self._catalogue = table[
                wanted & table["experiment_id"].isin(["historical", self.options.scenario])
            ]
        return self._catalogue


class _Chunks(dict[str, Any]):
    """The objects of a Zarr store, each fetched when it is asked for."""

    def __init__(self, visit: Visit, url: str) -> None:
        self._visit, self._url = visit, url

    def __missing__(self, key: str) -> Any:
        from zarr.core.buffer.cpu import Buffer

        try:
            return Buffer.from_bytes(self._visit.get(f"{self._url}/{key}"))
        except AbsentError:
            raise KeyError(key) from None
