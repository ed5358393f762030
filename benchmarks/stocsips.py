"""StocSIPS: skill on GISTEMP and the Bali grids, and the time and memory of a global grid.

Name parts to run only those, without keeping the figures: `python -m benchmarks.stocsips gistemp bali grid`.
AutoARIMA and AutoETS need `statsforecast`, and take minutes.
"""

import importlib.util
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

import nilometer
from benchmarks.report import DATA, Figure, report
from nilometer_plugins.api import Array
from nilometer_plugins.stats import fgn
from nilometer_storage import Store

SCORED_LEADS = [0, 2, 5, 11]
PROBABILITIES = np.arange(1, 20) / 20
PEER_REFIT_YEARS = 23


def _temperature() -> xr.DataArray:
    return nilometer.read(DATA / "climate/gistemp/v4_2026-05/GLB.Ts+dSST.csv")


def _co2() -> xr.DataArray:
    return nilometer.read(DATA / "climate/co2/ghg_concentrations.csv", "CO2")


def _nino() -> xr.DataArray:
    return nilometer.read(DATA / "climate/enso/nino3.4_anom.1870-2020.txt")


def _rmse(hindcast: xr.Dataset) -> Array:
    return np.sqrt(((hindcast["forecast_mean"] - hindcast["observed"]) ** 2).mean("init")).values[
        SCORED_LEADS
    ]


def _coverage(hindcast: xr.Dataset) -> float:
    low, high = (hindcast["forecast_quantile"].sel(probability=p) for p in (0.05, 0.95))
    observed = hindcast["observed"]
    return float(((low <= observed) & (observed <= high)).sum() / (observed + low).count())


def _quantile_score(hindcast: xr.Dataset, lead: int) -> float:
    """Twice the mean pinball loss, which tends to the CRPS."""
    miss = (hindcast["observed"] - hindcast["forecast_quantile"]).sel(lead=lead)
    return float(2 * (miss * (miss["probability"] - (miss < 0))).mean())


def _listed(values: Array) -> str:
    return ", ".join(f"{value:.3f}" for value in values)


def gistemp() -> Iterator[Figure]:
    for name, forcing in (("CO2", _co2()), ("a trend in time", None)):
        asked = {"observations": _temperature(), "forcing": forcing, "start": "1951", "end": "2019"}
        paper = nilometer.hindcast("stocsips", options={"recipe": "paper"}, **asked)
        default = nilometer.hindcast("stocsips", predictor=_nino(), **asked)
        gain, covered = np.mean(1 - _rmse(default) / _rmse(paper)), _coverage(default)
        yield Figure(
            f"With {name}: RMSE at k = 1, 3, 6, 12, °C", _listed(_rmse(default)), _listed(_rmse(paper))
        )
        yield Figure(f"With {name}: RMSE below the paper's", f"{gain:.1%}", "", "≥ 5%", gain >= 0.05)
        what = f"With {name}: 90% coverage"
        yield Figure(what, f"{covered:.1%}", f"{_coverage(paper):.1%}", "86-94%", 0.86 <= covered <= 0.94)
        if name == "CO2":
            yield Figure(
                "With CO2, without Niño 3.4: RMSE", _listed(_rmse(nilometer.hindcast("stocsips", **asked)))
            )


def peers() -> Iterator[Figure]:
    if not importlib.util.find_spec("statsforecast"):
        yield Figure("AutoARIMA and AutoETS", "not installed")
        return
    models, series = importlib.import_module("statsforecast.models"), _temperature().values
    inits = np.arange((1951 - 1880) * 12, (2020 - 1880) * 12)
    observed = series[inits[:, None] + np.arange(12)]
    for name in ("AutoARIMA", "AutoETS"):
        start, forecasts = time.process_time(), []
        with warnings.catch_warnings(action="ignore"):
            for number, init in enumerate(inits):
                if number % (12 * PEER_REFIT_YEARS) == 0:
                    model = getattr(models, name)(season_length=12).fit(series[:init])
                forecasts.append(model.forward(series[:init], h=12, level=[90]))
        mean, low, high = (np.array([each[key] for each in forecasts]) for key in ("mean", "lo-90", "hi-90"))
        rmse = np.sqrt(((mean - observed) ** 2).mean(axis=0))[SCORED_LEADS]
        covered = np.mean((low <= observed) & (observed <= high))
        yield Figure(
            f"{name}: RMSE; 90% coverage; CPU time",
            f"{_listed(rmse)}; {covered:.1%}; {time.process_time() - start:.0f} s",
        )


def bali() -> Iterator[Figure]:
    for name, file in (("temperature", "tmean"), ("rainfall", "ppt")):
        grid = nilometer.read(DATA / f"nmme/long_records/terraclimate_bali_{file}_1958_2024.nc")
        asked = {
            "scheme": "split",
            "start": "2005",
            "end": "2019",
            "leads": [0, 2],
            "probabilities": PROBABILITIES,
        }
        usual = nilometer.hindcast("climatology", observations=grid, **asked)
        asked |= {"observations": grid, "forcing": _co2()}
        paper = nilometer.hindcast("stocsips", options={"recipe": "paper"}, **asked)
        default = nilometer.hindcast("stocsips", predictor=_nino(), **asked)
        skills = (
            _listed(
                np.array([1 - _quantile_score(each, lead) / _quantile_score(usual, lead) for lead in (0, 2)])
            )
            for each in (default, paper)
        )
        yield Figure(f"Bali {name}: CRPSS against climatology at k = 1, 3", *skills)
        yield Figure(f"Bali {name}: 90% coverage", f"{_coverage(default):.1%}", f"{_coverage(paper):.1%}")
        if name == "rainfall":
            least = float(default["forecast_quantile"].min())
            yield Figure("Bali rainfall: least quantile", f"{least:.1f} mm", "", "≥ 0", least >= 0)


def _simulate_grid(path: Path, rows: int, columns: int) -> None:
    rng, months = np.random.default_rng(2), np.arange(900)
    days = (np.datetime64("1950-01") + months).astype("M8[D]").astype(int)
    lat, lon = (np.arange(rows) + 0.5) * 180 / rows - 90, (np.arange(columns) + 0.5) * 360 / columns - 180
    with netCDF4.Dataset(path, "w") as file:
        for name, values, units in (
            ("time", days, "days since 1970-01-01"),
            ("lat", lat, "degrees_north"),
            ("lon", lon, "degrees_east"),
        ):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].units = units
        field = file.createVariable("tas", "f4", ("time", "lat", "lon"))
        field.units = "degC"
        pool = fgn.simulate(rng.uniform(0.55, 0.95, 1000), len(months), 1000, rng)
        for row in range(rows):
            noise = pool[:, rng.integers(1000, size=columns)] * rng.uniform(0.5, 1.5, columns)
            field[:, row] = noise + (lat[row] / 6 * np.cos(np.pi * months / 6) + months / 900)[:, None]


def _publish_grid(path: Path) -> tuple[float, float, float]:
    """Seconds on the clock and of CPU, and the peak memory in GB, of a new process."""
    start, cpu = time.perf_counter(), time.process_time()
    forecast = nilometer.forecast("stocsips", observations=nilometer.read(path), forcing=_co2())
    Store(path.parent / "store").forecasts(path.stem).publish(forecast)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - start, time.process_time() - cpu, peak / 1e9


def grid() -> Iterator[Figure]:
    measured = []
    with tempfile.TemporaryDirectory() as folder:
        for rows, columns in ((90, 180), (300, 540)):
            path = Path(folder) / f"cells-{rows * columns}.nc"
            _simulate_grid(path, rows, columns)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                measured.append(pool.submit(_publish_grid, path).result())
    (seconds, cpu, memory), (longer, more_cpu, more_memory) = measured
    what = "16,200 cells × 900 months: read, fit, forecast, store"
    yield Figure(what, f"{seconds:.0f} s ({cpu:.0f} s of CPU)", "", "< 60 s", seconds < 60)
    yield Figure("16,200 cells: peak memory", f"{memory:.2f} GB", "", "< 2 GB", memory < 2)
    ratios = f"{longer / seconds:.1f} ({more_cpu / cpu:.1f} of CPU)"
    yield Figure("162,000 cells: times as long", ratios, "", "≤ 12", longer <= 12 * seconds)
    yield Figure("162,000 cells: peak memory", f"{more_memory:.2f} GB", "", "< 2 GB", more_memory < 2)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (grid, gistemp, peers, bali)}  # a child inherits our peak memory
    for chosen in sys.argv[1:]:
        print(*parts[chosen](), sep="\n")
    if not sys.argv[1:]:
        report(
            "stocsips",
            "StocSIPS",
            "The default recipe with Niño 3.4; the baseline is the paper's recipe. GISTEMP v4: past-only, refitted "
            "each year, all inits of 1951-2019. statsforecast's models have the same inits and no other input, and "
            f"are chosen and fitted anew every {PEER_REFIT_YEARS} years. Bali (TerraClimate): fitted on 1958-2004, "
            "inits 2005-2019, CRPS from 19 quantiles. The global grids are scaled copies of 1,000 simulated "
            "series, and have no predictor.",
            [figure for part in parts.values() for figure in part()],
        )
