"""Late and missing data."""

import numpy as np
import pytest
import xarray as xr

from nilometer.config import load
from nilometer.cycle.reproduction import reproduce
from nilometer_plugins.api import Flag
from tests.ops.deployments import SOURCE, command, configure, cycle, product, through, write_series

MONTHLY = 'schedule = "0 6 15 * *"\ndeadline_hours = 48\n'
MODELS = (
    '[sources.a]\nurl = "a.nc"\n[sources.b]\nurl = "b.nc"\n[products.level]\nprocessor = "raw"\n'
    'inputs = { observations = "gauge", model = ["b", "a"] }\nhindcast = false\n'
    "members = 4\nthresholds = { low = -1, high = { return_period = 2 } }\ncost_loss = 0.2\ndamage = [[0, 0], [1, 9]]\n"
)


def write_runs(path, last, missing=None):
    inits = through("2025-01", last).astype("M8[s]")
    values = np.random.default_rng(0).normal(size=(len(inits), 2, 5))
    runs = xr.DataArray(values, {"init": inits, "lead": [0, 1], "member": range(5)}, name="level")
    runs["lead"].attrs["units"] = "months"
    if missing:
        runs[missing] = np.nan
    runs.to_netcdf(path)


def flagged(path, flag):
    return (load(path).store.forecasts("level").open()["flag"].values & flag).any(axis=1).tolist()


@pytest.fixture
def folder(tmp_path):
    write_series(tmp_path / "gauge.csv", "2010-01", "2026-04")
    return tmp_path


def test_late_observations_are_awaited_and_then_done_without(folder):
    path = configure(folder, SOURCE, product(processor="climatology", more=MONTHLY))
    cycle(path, "2026-05-15T06:00")
    waiting = cycle(path, "2026-06-17T05:58")
    assert (waiting.published, waiting.error, waiting.stale) == ([], None, {})
    assert "the next waits, as the source 'gauge' has no observations from 2026-05-01" in waiting.summary
    late = cycle(path, "2026-06-17T06:00")
    assert (late.published, list(late.stale)) == (["2026-06-01"], ["gauge"])
    assert flagged(path, Flag.OBSERVATIONS_LATE) == [False, True]
    assert list(load(path).store.forecasts("level").provenance("2026-06-01")["lacking"]) == ["gauge"]


def test_a_product_that_must_not_do_without_fails_until_its_data_come(folder):
    path = configure(folder, SOURCE, product(more=MONTHLY + 'on_deadline = "fail"'))
    cycle(path, "2026-05-15T06:00")
    assert "2026-06-01 could not be made. Its deadline has passed, and the source 'gauge'" in (
        cycle(path, "2026-06-18").error
    )
    write_series(folder / "gauge.csv", "2010-01", "2026-05")
    outcome = cycle(path, "2026-06-19")
    assert (outcome.published, outcome.error, outcome.stale) == (["2026-06-01"], None, {})


@pytest.mark.parametrize("b", [("2026-04",), ("2026-05", (-1, 1))], ids=["no run", "a lead short"])
def test_a_late_model_is_awaited_and_then_left_out(folder, b):
    write_runs(folder / "a.nc", "2026-05")
    write_runs(folder / "b.nc", *b)
    path = configure(folder, SOURCE, MODELS + MONTHLY)
    assert "the source 'b' has no whole run of 2026-05-01" in cycle(path, "2026-05-16").summary
    assert cycle(path, "2026-05-18").published == ["2026-05-01"]
    assert flagged(path, Flag.MODELS_MISSING) == [True]
    assert reproduce(load(path), "level", "2026-05").identical
    assert "'a' has no whole run of 2026-06-01" in cycle(path, "2026-06-18").error  # nothing to issue from


def test_an_issue_that_a_later_one_overtook_is_told_once_and_made_when_it_can_be(folder):
    for name in "ab":
        write_runs(folder / f"{name}.nc", "2026-05", missing=-2 if name == "b" else None)
    path = configure(folder, SOURCE, MODELS + MONTHLY + 'on_deadline = "fail"')
    cycle(path, "2026-03-20")
    first, second = cycle(path, "2026-05-20"), cycle(path, "2026-05-21")
    assert (first.published, "2026-04-01 could not be made" in first.error) == (["2026-05-01"], True)
    assert (second.error, second.warnings) == (None, [first.error])
    write_runs(folder / "b.nc", "2026-05")
    assert cycle(path, "2026-05-22").published == ["2026-04-01"]


def test_without_a_deadline_a_source_is_stale_once_it_is_a_whole_issue_behind(folder):
    path = configure(folder, SOURCE, product(more='schedule = "0 6 15 * *"'))
    assert [list(cycle(path, now).stale) for now in ("2026-07-14", "2026-07-16")] == [[], ["gauge"]]
    assert load(path).store.forecasts("level").inits().astype("M8[M]").astype(str).tolist() == ["2026-05"]


def test_a_cycle_that_sees_what_the_last_one_saw_prepares_nothing(folder, monkeypatch):
    path = configure(folder, SOURCE, product())
    cycle(path, "2026-06-20")
    with monkeypatch.context() as patch:
        patch.delattr("nilometer.cycle.context.Cycle.prepare")
        assert cycle(path, "2026-06-20").error is None
    write_series(folder / "gauge.csv", "2010-01", "2026-05")
    assert cycle(path, "2026-06-20").published == ["2026-06-01"]


def test_a_date_in_the_future_makes_no_deadline_pass(tmp_path, capsys):
    today, day = np.datetime64("today"), np.timedelta64(1, "D")
    write_series(tmp_path / "gauge.csv", str(today - 400 * day), str(today - day))
    path = configure(tmp_path, SOURCE, product(more="deadline_hours = 1"))
    _, _, err = command(capsys, "run", "--local", "--as-of", today + 30 * day, "--config", path)
    assert "is in the future" in err
    assert load(path).store.forecasts("level").inits().astype("M8[D]").tolist() == [today.item()]


def test_status_says_what_a_first_issue_waits_for(folder, capsys):
    cycle(path := configure(folder, SOURCE, product(more="start = 2026-06-01")), "2026-06-20")
    assert "The first issue waits, as the source 'gauge'" in command(capsys, "status", "--config", path)[2]


def test_check_keeps_to_the_stores_leads_when_the_model_reaches_further(folder, capsys):
    write_runs(folder / "a.nc", "2026-05")
    runs = xr.load_dataarray(folder / "a.nc", decode_timedelta=False)
    runs[:-1, :1].to_netcdf(folder / "a.nc")
    path = configure(folder, SOURCE, MODELS.replace('"b", ', "").replace("b.nc", "a.nc"))
    assert cycle(path, "2026-04-20").published == ["2026-04-01"]
    runs.to_netcdf(folder / "a.nc")
    assert command(capsys, "check", "--config", path)[::2] == (0, "")
