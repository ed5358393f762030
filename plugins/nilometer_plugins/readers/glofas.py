"""GloFAS and EFAS river discharge as netCDF, whose means are stamped with the end of their period."""

import re
from typing import TYPE_CHECKING

from nilometer_plugins.api import File, NilometerError
from nilometer_plugins.readers.cf import CF
from nilometer_plugins.readers.cf.opening import dataset_of

if TYPE_CHECKING:
    import xarray as xr

_HOURS = {"dis24": 24, "dis06": 6}


class Glofas(CF):
    """GloFAS or EFAS discharge (`dis24`, `dis06`): reanalysis, forecasts and reforecasts."""

    name = "glofas"
    priority = 0

    def recognises(self, file: File) -> bool:
        """Nilometer's own copy of such a file has `step` among its attributes, and is already shifted."""
        dataset = dataset_of(file)
        return any(name in dataset.data_vars and "step" not in dataset[name].attrs for name in _HOURS)

    def read(self, file: File, variable: str | None) -> "xr.DataArray":
        names = self.variables(file)
        return super().read(file, variable or next((name for name in _HOURS if name in names), None))

    def dataset(self, file: File) -> "xr.Dataset":
        """With the leads, or else the times, moved back to the start of each mean."""
        import numpy as np

        from nilometer_plugins.readers.cf import times
        from nilometer_plugins.readers.cf.axes import axes_of

        dataset = dataset_of(file)
        name = next((name for name in _HOURS if name in dataset.data_vars), None)
        if name is None:
            raise NilometerError('it has no dis24 or dis06, as GloFAS files do. Try reader = "cf".')
        axes, seconds = axes_of(dataset, name), _HOURS[name] * 3600
        lead = dataset[axes["lead"]] if "lead" in axes else None
        if (
            lead is not None
            and "init" in axes
            and (lead.ndim or dataset[axes["init"]].ndim or "member" in axes)
        ):
            found = times.leads(lead if lead.ndim else lead.expand_dims("_"), times.Periods(None), None, None)
            ends = found.starts.astype(np.int64) * (86_400 if found.step == "day" else 1)
            if lead.ndim or ends[0]:
                starts = (lead.dims, (ends - seconds).reshape(lead.shape), {**lead.attrs, "units": "seconds"})
                stale = [axes[role] for role in ("valid", "time") if role in axes]
                return dataset.drop_vars(stale).assign_coords({axes["lead"]: starts})
        clock = dataset[axes.get("time") or axes.get("init") or axes.get("valid") or name]
        if not re.search(r"\bsince\b", str(clock.attrs.get("units"))):
            raise NilometerError(f"'{name}' has no dates. Download it again with its time axis.")
        unused = [key for role, key in axes.items() if role in ("init", "lead") and key != clock.name]
        starts_at = times.decode(clock) - np.timedelta64(seconds, "s")
        dataset = dataset.drop_vars(unused, errors="ignore")
        return dataset.assign_coords({clock.name: (clock.dims, starts_at, {"standard_name": "time"})})
