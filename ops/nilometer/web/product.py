"""A product's folder: its page, its downloads, and a copy of the newest issue for a page opened from a disk."""

import base64
import io
import json
from collections.abc import Callable
from typing import Any, TextIO

import numpy as np
import xarray as xr

from nilometer import wording
from nilometer.bulletin import standing
from nilometer.bulletin.headlines import headline
from nilometer.cycle.observed import recent_observations
from nilometer.export.csv import write_forecast_csv, write_scores_csv
from nilometer.outlook import Outlook
from nilometer.targets import target_days, window
from nilometer.web import places
from nilometer.web.explorer import outlines, page_settings
from nilometer.web.pages import Site
from nilometer.web.record import track_record
from nilometer_storage import Store

MOST_VALUES = 3_000_000
"""A larger issue gets no CSV file and no copy."""
_ON_THE_PAGE = (
    *("init", "revision", "flag", "baseline_first_year", "baseline_last_year"),
    *("forecast_mean", "forecast_std", "forecast_quantile", "tercile_lower", "tercile_upper"),
    *(
        "prob_below",
        "prob_normal",
        "prob_above",
        "prob_exceedance",
        "threshold_value",
        "warning",
        "prob_exceedance_within",
        "warning_within",
    ),
)


def product_files(
    store: Store, site: Site, name: str, title: str, overdue: bool, today: np.datetime64
) -> tuple[dict[str, Any], dict[str, str]]:
    """What other pages say of a product, and the text of each of its files."""
    forecasts = store.forecasts(name).open()
    issue = forecasts.isel(init=[-1])
    outlook, provenance = Outlook(issue), json.loads(issue["provenance"].item())
    made = provenance.get("made") or f"{outlook.init}T00:00:00+00:00"
    summary = _summary(outlook, name, title, today) | {"made": made, "overdue": overdue}
    summary["announced"] = headline(outlook, np.datetime64(made[:10])).text
    summary["first_init"] = str(forecasts["init"].values[0].astype("M8[D]"))

    contents, observations = {}, recent_observations(store, name)
    if _size(issue) <= MOST_VALUES:
        contents["latest.csv"] = _csv(write_forecast_csv, issue.load())
    if _size(shown := issue[[each for each in _ON_THE_PAGE if each in issue.data_vars]]) <= MOST_VALUES:
        observed = observations.open() if observations.exists() else None
        copies = {"forecasts": _copy(shown)}
        if observed is not None and _size(observed) <= MOST_VALUES:
            copies["observations"] = _copy(observed)
        contents["latest.js"] = f"window.nilometerCopies = {json.dumps(copies)};\n"
    hindcast, live = (
        each.open() if each.exists() else None for each in (store.scores(name), store.scores(f"{name}.live"))
    )
    summary["notices"] = [each.model_dump() for each in standing.notices(outlook, provenance, live)]
    if hindcast is not None:
        contents["scores.csv"] = _csv(write_scores_csv, hindcast)
    settings = page_settings(outlook, today) | {
        "name": name,
        "checksum": store.files.read_json(f"forecasts/{name}.zarr/.zmetadata")["metadata"][".zattrs"][
            "nilometer_store_checksum"
        ],
        "observed": observations.exists(),
        "copy": "latest.js" in contents and f"latest.js?{issue['checksum'].item()[:12]}",
    }
    contents["index.html"] = site.render(
        "product.html",
        "../../",
        product=summary,
        settings=settings,
        map=outlines(issue) if "lat" in issue.dims else None,
        record=track_record(outlook, hindcast, live),
        downloads=list(contents),
        scale=wording.SCALE,
    )
    return summary, contents


def _summary(outlook: Outlook, name: str, title: str, today: np.datetime64) -> dict[str, Any]:
    """The headline is that of `today`, and holds `until` the next period ends."""
    attrs, said = outlook.dataset.attrs, headline(outlook, today)
    first, last = target_days(outlook.init, outlook.leads, attrs)
    step, span, back = window(attrs)
    kind = {"day": "Daily", "month": "Monthly", "year": "Yearly"}[step.value] + " forecasts"
    if span > 1:
        kind = f"Forecasts of {span}-{step.value} {'moving averages' if back else 'periods'}"
    where = {
        "series": "",
        "stations": f" at {wording.counted(len(outlook.stations), 'station')}",
        "grid": " on a grid of {lat:,} by {lon:,} cells".format_map(
            {"lat": 1, "lon": 1, **outlook.dataset.sizes}
        ),
    }[outlook.layout]
    units = f", in {outlook.units}" * bool(outlook.units)
    return {
        "name": name,
        "title": title or name,
        "description": f"{kind}{where}{units}.",
        "processor": attrs.get("processor", ""),
        "credit": attrs.get("acknowledgement", ""),
        "simulated": attrs.get("data_origin") == "simulated",
        "init": str(outlook.init),
        "issued": wording.date_name(outlook.init, step),
        "first_day": str(first[0]),
        "last_day": str(last[-1]),
        "headline": said.text,
        "detail": said.detail,
        "colour": said.colour,
        "signal": said.signal,
        "until": next((str(end) for end in outlook.ends if end > today), ""),
        "box": _box(outlook.dataset),
    }


def _box(issue: xr.Dataset) -> list[float] | None:
    """West, south, east and north, with longitudes from −180 to 180."""
    if "lat" not in issue.coords or "lon" not in issue.coords:
        return None
    lat, lon = (issue[axis].values.astype(float).ravel() for axis in ("lat", "lon"))
    lat, lon = lat[np.isfinite(lat)], lon[np.isfinite(lon)]
    if not len(lat) or not len(lon):
        return None
    x = places.unwrapped(lon)
    west, south, east, north = (
        places.extent(lat, lon) if "lat" in issue.dims else (x.min(), lat.min(), x.max(), lat.max())
    )
    if east - west > 359.99:
        west, east = -180, 180
    return [
        round(float(each), 5)
        for each in (west + 360 * (west < -180), south, east - 360 * (east > 180), north)
    ]


def _size(dataset: xr.Dataset) -> int:
    return sum(variable.size for variable in dataset.data_vars.values())


def _csv(write: Callable[[xr.Dataset, TextIO], None], dataset: xr.Dataset) -> str:
    """Excel reads UTF-8 as such only after a byte-order mark."""
    write(dataset, text := io.StringIO())
    return "\ufeff" * (not text.getvalue().isascii()) + text.getvalue()


def _copy(dataset: xr.Dataset) -> dict[str, Any]:
    """The arrays as Zarr would hold them, each in one chunk. A browser fetches no file from a disk, but runs any."""
    metadata, chunks = {}, {}
    for name, variable in dataset.variables.items():
        values = variable.values
        values = np.char.encode(values.astype(str)) if values.dtype.kind in "OU" else values
        metadata[f"{name}/.zarray"] = {
            "shape": values.shape,
            "chunks": values.shape,
            "dtype": values.dtype.str,
        }
        metadata[f"{name}/.zattrs"] = {"_ARRAY_DIMENSIONS": variable.dims}
        chunks[f"{name}/{'.'.join('0' * max(values.ndim, 1))}"] = base64.b64encode(values.tobytes()).decode()
    return {"metadata": metadata, "chunks": chunks}
