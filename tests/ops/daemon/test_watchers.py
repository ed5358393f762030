from datetime import datetime, timedelta

import pytest

from nilometer.config import load
from nilometer.daemon import watchers
from tests.ops.deployments import SOURCE, configure, cycle, in_this_process, product, write_series


@pytest.fixture
def watch(tmp_path, monkeypatch):
    """Publishes the issue of May, and gives a function that polls at some times and says what was started."""
    monkeypatch.setattr(watchers, "carry_out", in_this_process)
    write_series(tmp_path / "gauge.csv", "2015-01", "2026-04")

    def make(more=""):
        path, started = configure(tmp_path, SOURCE, product(more=f'schedule = "0 6 15 * *"\n{more}')), []
        cycle(path, "2026-05-15")
        watcher = watchers.Watcher(load(path), lambda name: not started.append(name))

        def poll(moment):
            started.clear()
            watcher.poll(moment)
            return list(started)

        return poll

    return make


def test_late_data_start_a_run_and_early_data_none(tmp_path, watch):
    poll = watch()
    assert poll(datetime(2026, 6, 16)) == []
    write_series(tmp_path / "gauge.csv", "2015-01", "2026-05")
    assert (poll(datetime(2026, 6, 14)), poll(datetime(2026, 6, 17))) == ([], ["level"])


def test_a_deadline_starts_a_run_and_one_that_mends_nothing_is_tried_ever_less_often(watch):
    poll = watch("deadline_hours = 1")
    times = [datetime(2026, 6, 15, 6, 30) + timedelta(minutes=30 * number) for number in range(10)]
    assert [f"{each:%H:%M}" for each in times if poll(each)] == ["07:00", "07:30", "08:00", "09:00", "11:00"]


def test_a_bulletin_that_an_outage_missed_is_started(tmp_path, watch):
    poll = watch()
    assert (poll(datetime(2026, 5, 19)), poll(datetime(2026, 5, 21))) == ([], [".bulletin"])
    load(tmp_path).store.files.write("bulletins/2026-05/index.html", "")
    assert poll(datetime(2026, 5, 22)) == []
