from datetime import datetime

from nilometer.config import load
from nilometer.daemon.watchers import LateData
from tests.ops.deployments import SOURCE, configure, cycle, product, write_series


def test_late_data_start_one_run_and_early_data_none(tmp_path):
    write_series(tmp_path / "gauge.csv", "2000-01", "2026-04")
    path = configure(tmp_path, SOURCE, product(more='schedule = "0 6 15 * *"'))
    cycle(path, "2026-05-15")
    started = []
    watcher = LateData(load(path), started.append)
    watcher.poll(datetime(2026, 6, 16))
    write_series(tmp_path / "gauge.csv", "2000-01", "2026-05")
    watcher.poll(datetime(2026, 6, 14))
    assert started == []
    for hour in (1, 2):
        watcher.poll(datetime(2026, 6, 17, hour))
    assert started == ["level"]
