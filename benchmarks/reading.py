"""How long a million rows of CSV take to read, and how quickly a file past the limit is refused."""

import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import nilometer
from benchmarks.report import Figure, report, timed
from nilometer_plugins.api.reader import MAX_TEXT_BYTES

ROWS = 1_000_000
TARGET_SECONDS = 5


def reading(what: str, path: Path, frame: pd.DataFrame, **spelling: str) -> Figure:
    frame.to_csv(path, index=False, **spelling)
    read = partial(nilometer.read, path)
    np.testing.assert_allclose(read().values.ravel(), frame["flow"])
    ours = timed(read, clock=time.process_time)
    told = timed(partial(pd.read_csv, path, parse_dates=["date"], **spelling), clock=time.process_time)
    baseline = f"{told:.1f} s by pandas, told the layout"
    return Figure(f"A million rows: {what}", f"{ours:.1f} s", baseline, "under 5 s", ours < TARGET_SECONDS)


def refusing(path: Path) -> Figure:
    with path.open("wb") as stream:
        stream.write(b"date,flow\n" + b"2020-01-01,1\n" * 10_000)
        stream.truncate(MAX_TEXT_BYTES + 1)

    def attempt() -> None:
        with suppress(nilometer.NilometerError):
            nilometer.read(path)
            raise AssertionError("the file was not refused")

    seconds = timed(attempt, clock=time.process_time)
    return Figure("Refusing text past the limit", f"{seconds * 1000:.0f} ms", "", "under 1 s", seconds < 1)


def main() -> None:
    flow = np.random.default_rng(0).gamma(2, 300, ROWS).round(2)
    hourly = pd.DataFrame({"date": pd.date_range("1900-01-01", periods=ROWS, freq="h"), "flow": flow})
    days = pd.date_range("1990-01-01", periods=ROWS // 100)
    names = [f"Gauge {i}" for i in range(100)]
    long = pd.DataFrame({"date": days.repeat(100), "station": names * len(days), "flow": flow})
    european = {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y %H:%M"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "flows.csv"
        figures = [
            reading("one hourly series", path, hourly),
            reading("100 daily stations", path, long),
            reading("day-first dates and decimal commas", path, hourly, **european),
            refusing(path),
        ]
    method = "Simulated flows, read by `nilometer.read` with no options. Times are CPU seconds on one core."
    report("reading", "Reading files", method, figures)


if __name__ == "__main__":
    main()
