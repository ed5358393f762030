"""The published issues of one product."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from nilometer_storage import snapshot
from nilometer_storage.arrays import TIME, Array, Values
from nilometer_storage.chunking import issue_chunks, next_length, whole_chunks
from nilometer_storage.columns import Checksum, Column, columns_of
from nilometer_storage.datasets import ZarrStore, write_whole
from nilometer_storage.errors import DamageError, StoreError
from nilometer_storage.files import Files
from nilometer_storage.fitting import aligned, as_issues, require_fit
from nilometer_storage.group import OWN_ATTRS, Group
from nilometer_storage.issues import Plan
from nilometer_storage.text import to_json

LARGEST_PROVENANCE = 2**20

Provenance = Mapping[str, Any]


class ForecastStore(ZarrStore):
    """A product's issues, sorted by `init`. Readers see each one whole or not at all."""

    def __init__(self, root: Files, name: str) -> None:
        super().__init__(root, "forecasts", name)
        self._superseded = f"superseded/{name}"

    def inits(self) -> Values:
        """The published issues, as sorted ``datetime64[s]``."""
        group = self._load()
        return snapshot.read(self._files, group, group.arrays["init"]) if group else np.empty(0, TIME)

    def provenance(self, init: Any) -> dict[str, Any]:
        """What was recorded with an issue."""
        group, row = self._find(init)
        return dict(json.loads(snapshot.read(self._files, group, group.arrays["provenance"], row)[0]))

    def provenances(self) -> list[dict[str, Any]]:
        """What was recorded with each issue, in the order of `inits`."""
        group = self._load()
        texts = snapshot.read(self._files, group, group.arrays["provenance"]).tolist() if group else []
        return [json.loads(text) for text in texts]

    def superseded(self, init: Any) -> list[xr.Dataset]:
        """The versions of an issue that reissues have replaced, oldest first."""
        group, row = self._find(init)
        revision = snapshot.read(self._files, group, group.arrays["revision"], row)[0]
        return [snapshot.open_group(self._root.within(self._kept_at(init, n))) for n in range(revision)]

    def check_fit(self, dataset: xr.Dataset) -> None:
        """Raise `MisfitError` if `dataset` could not be published here."""
        self._columns(as_issues(dataset), self._load())

    def publish(
        self,
        dataset: xr.Dataset,
        provenance: Provenance | Sequence[Provenance] | None = None,
        *,
        reissue: bool = False,
        wait: float = 0,
    ) -> Values:
        """Publish the issues of `dataset`, all at once, and return the inits that were written.

        `provenance` is JSON, for all issues or one for each. An issue that is already published is left
        as it is, unless `reissue` is set: then it is replaced, and kept among the superseded ones.
        Lazily backed variables are copied in blocks.
        """
        dataset = as_issues(dataset)
        inits = dataset["init"].values
        texts = _provenance_texts(provenance, len(inits))
        with self.lock(wait) as files:
            old = self._load()
            old = old.settle(files) if old else None
            stored = old.arrays["init"].read(files) if old else inits[:0]
            order = np.argsort(inits)
            order = order if reissue else order[~np.isin(inits[order], stored)]
            if not len(order):
                return inits[:0]
            if not np.array_equal(order, np.arange(len(inits))):
                dataset, inits, texts = dataset.isel(init=order), inits[order], texts[order]
            columns, attrs = self._columns(dataset, old)
            revisions = np.zeros(len(inits), "i4")
            if old:
                for position in np.flatnonzero(np.isin(inits, stored)):
                    row = np.flatnonzero(stored == inits[position])
                    revisions[position] = self._keep(files, old, row) + 1
            columns["provenance"] = _record("provenance", texts, "how the issue was made, as JSON")
            columns["revision"] = _record("revision", revisions, "number of times that it was reissued")
            _write(files, old, Plan.merging(stored, inits), columns, attrs)
        return inits

    def _load(self) -> Group | None:
        group = Group.load(self._files)
        if group and not {"init", "checksum"} <= group.arrays.keys():
            raise StoreError(f"{self._files} is not a store of issues. Move it away.")
        return group

    def _find(self, init: Any) -> tuple[Group, Values]:
        if group := self._load():
            inits = snapshot.read(self._files, group, group.arrays["init"])
            if len(row := np.flatnonzero(inits == np.datetime64(init, "s"))):
                return group, row
        raise StoreError(f"{self._files} has no issue of {init}. `nilometer status` shows what is published.")

    def _columns(self, dataset: xr.Dataset, old: Group | None) -> tuple[dict[str, Column], dict[str, Any]]:
        columns, attrs = columns_of(aligned(dataset, self._files, old) if old else dataset)
        if old:
            require_fit(columns, attrs, self._files, old)
        return columns, {key: value for key, value in attrs.items() if key not in OWN_ATTRS}

    def _kept_at(self, init: Any, revision: int) -> str:
        stamp = str(np.datetime64(init, "s")).removesuffix("T00:00:00").replace(":", "")
        return f"{self._superseded}/{stamp}.{revision}.zarr"

    def _keep(self, files: Files, old: Group, row: Values) -> int:
        """Copy an issue to the superseded ones, and return its revision."""
        issue = self.open().isel(init=row)
        revision = int(issue["revision"].item())
        assert files.guard
        kept = self._root.within(self._kept_at(issue["init"].values[0], revision)).guarded(files.guard)
        # A copy from an attempt that was cut short, or from a store that was moved away, may be there.
        if before := Group.load(kept):
            if before.arrays["checksum"].read(kept)[0].decode() == issue["checksum"].item():
                return revision
            raise StoreError(f"{kept} is from an earlier store of this name. Move its folder away too.")
        columns, attrs = columns_of(issue)
        arrays = {name: column.chunked(whole_chunks(column.array)) for name, column in columns.items()}
        Group(arrays, attrs, write_whole(kept, arrays, columns)).create(kept)
        return revision

    def _faults(self, group: Group) -> list[str]:
        files, by_init = self._files, [a for a in group.arrays.values() if "init" in a.dims]
        faults = self._faults_in(group, [a for a in group.arrays.values() if "init" not in a.dims])
        inits, expected, revisions = (
            snapshot.read(files, group, group.arrays[name]) for name in ("init", "checksum", "revision")
        )
        sums = [Checksum() for _ in inits]
        for array in (array for array in by_init if array.name != "checksum"):
            for _, region in array.tiles():
                try:
                    values = snapshot.read(files, group, array, *region)
                except DamageError as error:
                    faults.append(str(error))
                    continue
                for row, checksum in enumerate(sums[region[0]]):
                    checksum.add(array.name, values[row : row + 1])
        for init, checksum, wanted, revision in zip(inits, sums, expected, revisions, strict=True):
            if str(checksum).encode() != wanted:
                faults.append(f"The issue of {init} in {files} fails its checksum. Restore it from a backup.")
            for number in range(min(revision, 1000)):
                folder, _, name = self._kept_at(init, number).removesuffix(".zarr").rpartition("/")
                kept = ZarrStore(self._root, folder, name)
                faults += kept.verify() if kept.exists() else [str(DamageError(f"{kept._files} is missing"))]
        return faults


def _provenance_texts(provenance: Provenance | Sequence[Provenance] | None, count: int) -> Values:
    records = provenance if isinstance(provenance, Sequence) else [provenance or {}] * count
    if len(records) != count or not all(isinstance(record, Mapping) for record in records):
        raise StoreError(f"The provenance must be a dictionary, or a list of {count}: one for each issue.")
    texts = [to_json(record) for record in records]
    if (size := max(map(len, texts), default=0)) > LARGEST_PROVENANCE:
        raise StoreError(f"An issue's provenance has {size:,} bytes; the limit is 1 MiB. Record less.")
    return np.array(texts, object)


def _record(name: str, values: Values, meaning: str) -> Column:
    return Column(name, xr.Variable("init", values, {"long_name": meaning}))


def _grown(old: Array | None, column: Column, count: int) -> Array:
    """The array that holds `count` issues, among them those of `column`."""
    new = column.array
    dtype = old.dtype if old else new.dtype
    if dtype.kind == "S" and new.name != "checksum" and (not old or new.dtype.itemsize > dtype.itemsize):
        # Wider text means a rewrite, so leave room.
        dtype = np.dtype(f"S{max(2 * new.dtype.itemsize, 2048 if new.name == 'provenance' else 32)}")
    new = dataclasses.replace(new, shape=(count, *new.shape[1:]), dtype=dtype)
    if old is None:
        return dataclasses.replace(new, chunks=issue_chunks(new))
    return dataclasses.replace(new, chunks=old.chunks, separator=old.separator, far=old.far or new.far)


def _write(
    files: Files, old: Group | None, plan: Plan, columns: dict[str, Column], attrs: dict[str, Any]
) -> None:
    """Carry out a plan: as a first group, by appending in place, or by a rewrite."""
    stored = old.arrays if old else {}
    sums = [Checksum() for _ in range(plan.is_new.sum())]

    def checksums() -> Column:
        return _record("checksum", np.array([str(s) for s in sums]), "SHA-256 of the issue's values")

    columns = {**columns, "checksum": checksums()}
    arrays = {
        name: _grown(stored.get(name), column, len(plan.source))
        for name, column in columns.items()
        if "init" in column.array.dims
    }
    count = stored["init"].shape[0] if old else 0
    widened = any(stored.get(name, array).dtype != array.dtype for name, array in arrays.items())
    rewrite = bool(plan.is_new[:count].any()) or widened
    if old and rewrite:
        moved = (plan.source != np.arange(len(plan.source)))[~plan.is_new].any()
        for name, array in arrays.items():
            length = next_length(array.chunks[0]) if moved or len(array.shape) == 1 else array.chunks[0]
            arrays[name] = old.spare(dataclasses.replace(array, chunks=(length, *array.chunks[1:])))
        old.begin_rewrite(files)
    for name, array in arrays.items():
        plan.write(files, stored.get(name), array, checksums() if name == "checksum" else columns[name], sums)
    if old is None:
        fixed = {name: c.chunked(whole_chunks(c.array)) for name, c in columns.items() if name not in arrays}
        Group(fixed | arrays, attrs, write_whole(files, fixed, columns)).create(files)
        return
    new = Group(
        stored | arrays, attrs if plan.is_new[-1] else old.attrs, old.checksum, old.generation + rewrite
    )
    new.commit(files, old)
    new.settle(files, old)
