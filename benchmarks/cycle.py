"""What a cycle costs when nothing is due, and as its store grows. Run with ``python -m benchmarks.cycle``."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.report import Figure, report, timed
from nilometer.config import load
from nilometer.cycle import Cycle, run_product

CONFIG = """
[sources.gauge]
url = "gauge.csv"

[products.level]
processor = "{processor}"
inputs = {{ observations = "gauge" }}
horizon = 12
hindcast = false
"""


def deployment(folder: Path, processor: str, time: np.ndarray) -> Path:
    folder.mkdir()
    values = np.random.default_rng(0).normal(size=len(time))
    pd.DataFrame({"time": time.astype(str), "level": values}).to_csv(folder / "gauge.csv", index=False)
    (folder / "nilometer.toml").write_text(CONFIG.format(processor=processor))
    return folder


def nothing_due(folder: Path) -> Figure:
    month = np.datetime64(datetime.now(UTC).date(), "M")
    deployment(folder, "stocsips", np.arange(month - np.timedelta64(1750, "M"), month))
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # as installed

    def run() -> tuple[float, float]:
        command, before = [sys.executable, "-m", "nilometer", "run", "--local"], _cpu_of_children()
        seconds = timed(lambda: subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True))
        return seconds, _cpu_of_children() - before

    run()
    wall, cpu = map(min, zip(*[run() for _ in range(3)], strict=True))
    return Figure(
        "`run --local` with nothing due", f"{wall:.2f} s ({cpu:.2f} s of CPU)", "", "< 3 s", wall < 3
    )


def growth(folder: Path) -> Figure:
    """The earlier issues are copies of one, under other dates."""
    days, costs = np.arange("2010-01-01", "2026-01-01", dtype="M8[D]"), {}
    for count in (8, 2998):
        config = load(deployment(folder / str(count), "persistence", days))
        run_product(Cycle(config, datetime(2025, 6, 1)), "level")
        forecasts = config.store.forecasts("level")
        one = forecasts.open().load()
        back = np.arange(1, count).astype("m8[D]")
        copies = one.isel(init=np.zeros(len(back), int))
        shift = xr.Variable("init", back)
        copies = copies.assign_coords(
            init=copies["init"].variable - shift, valid_time=copies["valid_time"].variable - shift
        )
        forecasts.publish(copies, forecasts.provenance("2025-06-01"))
        timings = []
        for day in range(2, 6):
            start, cycle = time.process_time(), Cycle(config, datetime(2025, 6, day))
            if not run_product(cycle, "level").published:
                raise RuntimeError("The cycle published nothing.")
            timings.append(time.process_time() - start)
        costs[count] = statistics.median(timings[1:])
    early, late = costs.values()
    value, baseline = f"{late / early:.2f} times ({late:.2f} s of CPU)", f"the 10th: {early:.2f} s"
    return Figure("The whole cycle of the 3,000th issue", value, baseline, "≤ 2 times", late <= 2 * early)


def _cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        figures = [nothing_due(Path(folder, "idle")), growth(Path(folder))]
    method = (
        "Simulated series on a local disk. The idle cycle is the whole command, with its bulletin and site, for one "
        "monthly product; best of three. The other is a daily product's fetch, forecast, publication and live "
        "scores; median of three."
    )
    report("cycle", "The cycle", method, figures)


if __name__ == "__main__":
    main()
