"""River forecasts: skill on real archives, and the speed of a daily forecast for a thousand stations."""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

import nilometer
from benchmarks.report import DATA, Figure, report, timed
from nilometer.engine import Fit
from nilometer.engine.settings import PROBABILITIES
from nilometer.registry import installed
from tests import rivers

STATIONS, MEMBERS, DAYS = 1000, 51, 15
RUNS, RECENT_RUNS = 80, 37
_SAMPLED_STATIONS = 3
_LEAST_MEAN = {"Folsom": 0.02, "G0554": 0.18}
_WARNINGS = {"thresholds": {"alert": 200, "flood": 300}, "cost_loss": 0.2}


def skill() -> Iterator[Figure]:
    for name, (start, days) in rivers.CASES.items():
        inputs = rivers.real(DATA, name)
        result = rivers.hindcast(inputs, start, horizon=days)
        paper = rivers.hindcast(inputs, start, horizon=days, options={"recipe": "paper"})
        raw = nilometer.hindcast(
            "raw",
            scheme="split",
            start=start,
            horizon=days,
            probabilities=result["probability"],
            **inputs,
        )
        ours, theirs = (rivers.skill(each, inputs["model"]) for each in (result, paper))
        verified = float(nilometer.verify(result, reference=raw, resamples=0)["crpss"].mean())
        covered, least = rivers.coverage(result), _LEAST_MEAN.get(name)
        yield Figure(
            f"{name}: CRPSS, mean over days 1-{days}",
            f"{ours.mean():.3f} (by verify: {verified:.3f})",
            f"paper's recipe: {theirs.mean():.3f}",
            f"≥ {least}" if least else "",
            ours.mean() >= least if least else None,
        )
        yield Figure(
            f"{name}: CRPSS, worst day",
            f"{ours.min():.3f}",
            f"paper's recipe: {theirs.min():.3f}",
            "≥ −0.03",
            ours.min() >= -0.03,
        )
        yield Figure(
            f"{name}: 10-90% coverage by day",
            f"{covered.min():.2f}-{covered.max():.2f}",
            f"raw: {rivers.coverage(raw).min():.2f}-{rivers.coverage(raw).max():.2f}",
            "0.72-0.88",
            covered.min() >= 0.72 and covered.max() <= 0.88,
        )
        yield Figure(
            f"{name}: 1-99% coverage", f"{rivers.coverage(result, 0.01, 0.99).mean():.3f}", "nominal: 0.98"
        )
    inputs = rivers.real(DATA, "Folsom")
    wet = rivers.skill(rivers.hindcast(inputs, "2016-10", end="2019-09", horizon=7), inputs["model"])
    yield Figure("Folsom, fitted on the winters of 2014-2016 alone: CRPSS in 2017-2019", f"{wet.mean():.3f}")


def daily(folder: Path, settings: dict) -> tuple[float, float, float]:
    """Seconds from the stored files to a first forecast; seconds for a forecast alone; peak memory in GB."""
    installed().offers("processor")
    xr.backends.list_engines()
    start = time.perf_counter()
    inputs = {role: xr.load_dataarray(folder / f"{role}.nc") for role in ("observations", "model")}
    inputs["fit"] = Fit.load(folder / "fit.npz")
    issue = nilometer.forecast("beup", **inputs, **settings)
    seconds = time.perf_counter() - start
    assert not (issue["flag"] & 1).any(), "a fallback would be too easy"
    memory = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6
    return seconds, timed(lambda: nilometer.forecast("beup", **inputs, **settings), 3), memory


def root_finding(model: xr.DataArray) -> dict[str, float]:
    """Seconds for the quantiles of every station's mixture of members by Brent's method, from a few stations."""
    from scipy import optimize, special, stats

    def solve(cdf) -> None:
        for station in range(_SAMPLED_STATIONS):
            for centres in np.log(model.values[-1, :, :, station].astype(float)):
                bracket = centres.min() - 1, centres.max() + 1
                for p in PROBABILITIES:
                    optimize.brentq(
                        lambda x, p=p, centres=centres: cdf((x - centres) / 0.25).mean() - p,
                        *bracket,
                        xtol=1e-4,
                    )

    ways = {"scipy.stats.norm": stats.norm.cdf, "scipy.special.ndtr": special.ndtr}
    return {
        name: timed(lambda cdf=cdf: solve(cdf), 3) * STATIONS / _SAMPLED_STATIONS
        for name, cdf in ways.items()
    }


def speed() -> Iterator[Figure]:
    inputs = rivers.simulated(RUNS, DAYS, MEMBERS, STATIONS, years=3, init="2020-01-17")
    baselines = root_finding(inputs["model"])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        inputs["observations"].to_netcdf(folder / "observations.nc")
        inputs["model"][-RECENT_RUNS:].to_netcdf(folder / "model.nc")
        fitting = timed(lambda: nilometer.fit("beup", **inputs).save(folder / "fit.npz"))
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
            plain, warning = (fresh.submit(daily, folder, each).result() for each in ({}, _WARNINGS))
    yield Figure(f"Fit of {STATIONS:,} stations on {RUNS} runs", f"{fitting:.0f} s")
    for what, (seconds, _, memory) in {
        "Daily forecast": plain,
        "The same, with two warnings": warning,
    }.items():
        yield Figure(
            what, f"{seconds:.2f} s, {memory:.2f} GB", "", "< 5 s, < 1 GB", seconds < 5 and memory < 1
        )
    for way, seconds in baselines.items():
        ratio = seconds / plain[1]
        yield Figure(
            f"Speed against brentq on {way}",
            f"{ratio:.0f} times ({plain[1]:.2f} s)",
            f"{seconds:.0f} s",
            "≥ 50",
            ratio >= 50,
        )


if __name__ == "__main__":
    report(
        "beup",
        "River forecasts (beup)",
        "CRPSS is against the raw ensemble, by `scores` on 100 quantiles, with one fit on the years before those "
        "verified: Folsom 2020-2024, GloFAS 2013-2018, whose truth is a reanalysis. The speed is that of the default "
        f"recipe on {STATIONS:,} simulated stations × {MEMBERS} members × {DAYS} days, in a new process, from reading "
        "the stored fit and the inputs to the finished dataset, imports aside. "
        "The ratios are of the best of three, with the inputs in memory. The baseline finds only 17 quantiles "
        f"of each station's mixture, and is scaled up from {_SAMPLED_STATIONS} stations.",
        [*skill(), *speed()],
    )
