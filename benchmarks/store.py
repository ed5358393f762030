"""What publishing and reading cost as a store grows. Run with ``python -m benchmarks.store``."""

import statistics
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.report import Figure, report, timed
from nilometer.stores import open_forecasts
from nilometer_storage import ForecastStore, Store

STATIONS = 50
TEN_YEARS = 3653
FIELDS = [
    "forecast_mean",
    "forecast_std",
    "prob_below",
    "prob_normal",
    "prob_above",
    "tercile_lower",
    "tercile_upper",
]
PROVENANCE = {"inputs": {"observations": "0" * 64, "model": "1" * 64}, "seed": 0}


def daily(first: int, count: int) -> xr.Dataset:
    inits = (np.datetime64("2010-01-01") + np.arange(first, first + count)).astype("M8[s]")
    values = np.random.default_rng(first).random((count, 15, STATIONS))
    dims = ("init", "lead", "station")
    quantiles = np.broadcast_to(values[:, :, None], (count, 15, 17, STATIONS))
    return xr.Dataset(
        dict.fromkeys(FIELDS, (dims, values))
        | {
            "forecast_quantile": (("init", "lead", "probability", "station"), quantiles),
            "flag": (dims, np.zeros(values.shape, "i2")),
        },
        {
            "init": inits,
            "lead": np.arange(15),
            "station": [f"s{number}" for number in range(STATIONS)],
            "valid_time": (("init", "lead"), inits[:, None] + np.arange(15).astype("m8[D]")),
        },
    )


def append(store: ForecastStore) -> float:
    issue = daily(len(store.inits()), 1)
    return timed(lambda: store.publish(issue, PROVENANCE))


def growth(store: Store) -> Figure:
    young, old = store.forecasts("young"), store.forecasts("old")
    young.publish(daily(0, 5), PROVENANCE)
    old.publish(daily(0, 2995), PROVENANCE)
    early, late = map(statistics.median, zip(*[(append(young), append(old)) for _ in range(9)], strict=True))
    value = f"{late / early:.2f} times ({late * 1000:.0f} ms)"
    return Figure(
        "Publish the 3,000th issue", value, f"the 10th: {early * 1000:.0f} ms", "≤ 2 times", late <= 2 * early
    )


def reading(store: ForecastStore) -> list[Figure]:
    count = len(store.inits())
    store.publish(daily(count, TEN_YEARS - count), PROVENANCE)
    figures = []
    for what, selection in {"one issue": {"init": -1}, "one station's ten years": {"station": 7}}.items():
        for name, opener in {
            "open_forecasts": open_forecasts,
            "xr.open_zarr": xr.open_zarr,
            "xr.open_zarr(chunks=None)": lambda url: xr.open_zarr(url, chunks=None),
        }.items():
            start = time.process_time()
            seconds = timed(lambda opener=opener, at=selection: opener(store.url).isel(at).load(), 3)
            value = f"{seconds:.2f} s ({(time.process_time() - start) / 3:.2f} s of CPU)"
            figures.append(Figure(f"Read {what}, {name}", value, "", "< 2 s", seconds < 2))
    return figures


def global_grid(store: ForecastStore, scratch: Path) -> list[Figure]:
    values = np.memmap(scratch, "f8", "w+", shape=(1, 12, 17, 300, 540))
    variables = {"forecast_quantile": (("init", "lead", "probability", "lat", "lon"), values)}
    issue = xr.Dataset(variables, {"init": np.array(["2026-01"], "M8[s]")})
    tracemalloc.start()
    seconds = timed(lambda: store.publish(issue))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    point = timed(lambda: store.open().isel(lat=100, lon=200).load(), 5)
    size = f"the issue has {values.nbytes / 1e6:.0f} MB"
    return [
        Figure(
            "Publish 162,000 cells from a memory map", f"{seconds:.1f} s, {peak / 1e6:.0f} MB allocated", size
        ),
        Figure("Open that grid and read one cell", f"{point * 1000:.0f} ms"),
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        figures = [growth(store), *reading(store.forecasts("old"))]
        figures += global_grid(store.forecasts("grid"), Path(folder, "scratch"))
    method = (
        f"Simulated daily issues of {STATIONS} stations, 15 leads and 17 quantiles on a local disk, flushed. "
        "Publishing is the median of nine appends around that issue. Reading opens the store and loads "
        "every variable, best of three, from the page cache."
    )
    report("store", "The store", method, figures)


if __name__ == "__main__":
    main()
