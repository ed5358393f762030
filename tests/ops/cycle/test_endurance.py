"""Whole cycles through two years of mishaps, and through a disk that fills."""

import itertools
import os
import shutil
from datetime import datetime

import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer.config import load
from nilometer.cycle import Cycle, run_product
from nilometer.cycle.reproduction import reproduce
from nilometer.cycle.retention import prune_inputs
from nilometer_plugins.api import Flag
from nilometer_storage.files import LocalFiles
from tests.ops.deployments import SOURCE, configure, cycle, product, provider, write_series
from tests.storage.test_faults import disk_full

pytestmark = pytest.mark.system
DAY = np.timedelta64(1, "D")
MONTHS = np.arange("2024-01", "2026-01", dtype="M8[M]")


def test_24_months_of_outages_late_files_and_revisions_give_24_reproducible_issues(tmp_path):
    rng, file = np.random.default_rng(9), tmp_path / "gauge.csv"
    record = np.arange("2005-01", "2026-01", dtype="M8[M]")
    truth = rng.normal(size=len(record))
    delays = rng.choice([8, 17, 40], len(record), p=[0.6, 0.2, 0.2])  # days; the deadline is on the 20th
    arrival = np.maximum.accumulate((record + np.timedelta64(1, "M")).astype("M8[D]") + delays * DAY)
    days = [month.astype("M8[D]") + day * DAY for month in MONTHS for day in (14, 20)]
    keys = 'schedule = "0 6 15 * *"\nstart = 2024\ndeadline_hours = 120\nmembers = 2'
    published, served, down_until, mishaps = [], {}, days[0], set()
    with provider(tmp_path) as url:
        source = f'[sources.gauge]\nurl = "{url}/gauge.csv"\nretries = 0'
        config = load(configure(tmp_path, source, product(more=keys).replace("horizon = 3", "horizon = 1")))
        for day in days:
            count, luck = int((arrival <= day).sum()), rng.random() if days[0] < day < days[-1] else 1
            if rng.random() < 0.3:
                truth[count - 6 : count] += rng.normal(0, 0.1, 6)
            if luck < 0.1:
                down_until = min(day + rng.integers(20, 80) * DAY, days[-1])
            if day < down_until:
                continue
            if luck < 0.25:
                file.write_text("<html><title>Down for maintenance</title></html>")
            else:
                write_series(file, record[0], record[count - 1], truth[:count])
                last_good = nilometer.read(file)
            os.utime(file, (int(day.astype("M8[s]").astype(int)),) * 2)
            outcome = run_product(
                Cycle(config, datetime.fromisoformat(f"{day}T06:00"), punctual=True), "level"
            )
            assert outcome.error is None
            published += outcome.published
            served |= dict.fromkeys(outcome.published, last_good)
            mishaps |= (
                {"catch-up"} if len(outcome.published) > 1 else {"waiting"} if outcome.waiting else set()
            )
            mishaps |= {"provider down"} if any("stale" in each for each in outcome.warnings) else set()

    assert published == MONTHS.astype("M8[D]").astype(str).tolist()
    forecasts = config.store.forecasts("level")
    issues, records = forecasts.open().load(), forecasts.provenances()
    assert (issues.sizes["init"], issues["revision"].max()) == (24, 0)
    assert mishaps == {"catch-up", "waiting", "provider down"}
    assert {each["late"] for each in records} == {True, False}
    short = [each["observed_until"] < each["init"] for each in records]
    assert any(short) and (issues["flag"].values[:, 0] & Flag.OBSERVATIONS_LATE > 0).tolist() == short
    assert prune_inputs(config, datetime.fromisoformat("2200-01-01T00:00Z"))
    for init in published:
        known = served[init].sel(time=slice(np.datetime64(init) - DAY))
        alone = nilometer.forecast("persistence", observations=known, init=init, horizon=1)
        np.testing.assert_array_equal(
            issues["forecast_quantile"].sel(init=[init]), alone["forecast_quantile"]
        )
        assert reproduce(config, "level", init).identical


def test_whichever_write_of_a_cycle_fills_the_disk_the_next_ends_as_an_undisturbed_one(tmp_path, monkeypatch):
    """Of the writes within one Zarr store, which storage's tests try one by one, this tries three."""
    (start := tmp_path / "start").mkdir()
    write_series(start / "gauge.csv", "2015-01", "2026-03")
    cycle(configure(start, SOURCE, product()), "2026-04-20")
    write_series(start / "gauge.csv", "2015-01", "2026-05")

    def run(folder, full_from=None):
        written, put = [], LocalFiles._put

        def counted(files, path, data):
            written.append(path.removeprefix(str(folder)))
            return put(files, path, data) if full_from is None or len(written) <= full_from else disk_full()

        with monkeypatch.context() as patch:
            patch.setattr(LocalFiles, "_put", counted)
            return cycle(folder, "2026-06-20"), written

    def data(folder):
        stores = ("forecasts/level.zarr", "scores/level.live.zarr", "observations/level.zarr")
        found = [nilometer.open_forecasts(folder / "store" / each).load() for each in stores]
        return [each.drop_vars(["provenance", "checksum"], errors="ignore") for each in found]

    _, written = run(calm := shutil.copytree(start, tmp_path / "calm"))
    expected, points = data(calm), set()
    for _, group in itertools.groupby(enumerate(written), lambda each: each[1].partition(".zarr")[0]):
        numbers = [number for number, _ in group]
        points |= {numbers[0], numbers[len(numbers) // 2], numbers[-1]}
    assert len(points) > 10
    for point in sorted(points):
        folder = shutil.copytree(start, tmp_path / str(point))
        assert "No space left" in run(folder, point)[0].error, written[point]
        assert run(folder)[0].error is None
        for found, wanted in zip(data(folder), expected, strict=True):
            xr.testing.assert_equal(found, wanted)
