"""The speed, memory and accuracy of `nilometer.verify`, on simulated forecasts."""

import time
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
import scores.probability
import xarray as xr

import nilometer
from benchmarks.report import Figure, report, timed
from tests.ops.verification.simulated import LEVELS, reliable


def speed() -> Iterator[Figure]:
    grid = {"lat": np.linspace(0, 35, 140), "lon": np.arange(160.0)}
    for what, hindcast in (
        ("900 inits × 12 leads of one series", reliable(900, 12)),
        ("30 inits × 22,400 cells", reliable(30, 1, months=12, sites=grid)),
    ):
        work = partial(nilometer.verify, hindcast)
        yield Figure(f"Every score, {what}", f"{timed(work, clock=time.process_time):.1f} s")
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Figure(f"Memory, {what}", f"{peak / 1e6:.0f} MB", f"the hindcast: {hindcast.nbytes / 1e6:.0f} MB")


def accuracy() -> Iterator[Figure]:
    random = np.random.default_rng(0)
    coords = {
        "init": np.arange("1950", "2000", dtype="M8[Y]").astype("M8[s]"),
        "lead": [0],
        "station": range(200),
    }
    observed = xr.DataArray(random.gamma(1, size=(50, 1, 200)), coords)
    for count in (4, 11, 51):
        members = xr.DataArray(random.gamma(1, size=(50, 1, 200, count)), coords | {"member": range(count)})
        quantiles = members.quantile(LEVELS, "member", method="inverted_cdf", skipna=False).rename(
            quantile="probability"
        )
        found = nilometer.verify(
            xr.Dataset({"observed": observed, "forecast_quantile": quantiles}), resamples=0
        )
        exact = scores.probability.crps_for_ensemble(members, observed, "member").item()
        what = f"Error of mean CRPS from the quantiles of {count} skewed members"
        yield Figure(what, f"{found['crps'].item() / exact - 1:+.1%}", "`scores`, from the members")


if __name__ == "__main__":
    method = "Simulated forecasts with the default probabilities. Times are CPU seconds."
    report("verification", "Verification", method, [*speed(), *accuracy()])
