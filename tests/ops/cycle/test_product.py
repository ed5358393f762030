import hashlib
from datetime import datetime

import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer.config import load
from nilometer.cycle import Cycle
from nilometer.cycle.outcome import read_note
from nilometer.cycle.reproduction import reproduce
from tests.ops.deployments import SOURCE, command, configure, contents, cycle, product, provider, write_series

PLUGIN = '''
import numpy as np
from nilometer_plugins.api import Normal, Processor, hookimpl

class Count(Processor):
    """Forecasts the length of its training data."""
    name = "count"
    def fit(self, inputs):
        return len(inputs.observations.time)
    def predict(self, fitted, inputs):
        return Normal(np.full((len(inputs.leads), 1), float(fitted)), 1.0)

class Broken(Count):
    name = "broken"
    def fit(self, inputs):
        return 1 / 0

@hookimpl
def nilometer_after_publish(product, url):
    raise OSError(f"no mail about {product}")
'''
WITH_PLUGIN = '[service]\nplugins = ["mine.py"]\n'


@pytest.fixture
def folder(tmp_path):
    write_series(tmp_path / "gauge.csv", "2000-01", "2026-05")
    (tmp_path / "mine.py").write_text(PLUGIN)
    return tmp_path


def test_an_issue_is_the_forecast_of_the_python_api_with_its_provenance(folder):
    path = configure(folder, SOURCE, 'credit = "Us"', product(more="members = 4\nseed = 3"))
    assert cycle(path, "2026-12-20").published == ["2026-06-01"]
    store = load(path).store.forecasts("level")
    observed = nilometer.read(folder / "gauge.csv")
    expected = nilometer.forecast("persistence", observations=observed, horizon=3, members=4, seed=3)
    np.testing.assert_array_equal(store.open()["ensemble"], expected["ensemble"])
    record = store.provenance("2026-06-01")
    sha256 = hashlib.sha256((folder / "gauge.csv").read_bytes()).hexdigest()
    assert record["sources"]["gauge"]["files"][0]["sha256"] == sha256
    assert str(folder) not in str(record)
    assert (record["seed"], record["settings"]["members"], record["late"]) == (3, 4, True)
    assert (store.attrs()["acknowledgement"], store.attrs()["data_origin"]) == ("Us", "real")


def test_start_fills_in_before_what_is_published(folder):
    cycle(configure(folder, SOURCE, product()), "2026-12-20")
    path = configure(folder, SOURCE, product(more="start = 2026-04-01"))
    assert cycle(path, "2026-12-20").published == ["2026-04-01", "2026-05-01"]
    assert xr.open_zarr(folder / "store/forecasts/level.zarr")["init"].dt.month.values.tolist() == [4, 5, 6]


def test_an_issue_that_its_data_do_not_allow_holds_up_no_later_one(folder):
    write_series(folder / "gauge.csv", "2000-01", "2004-12")
    outcome = cycle(
        configure(folder, SOURCE, product(processor="stocsips", more='start = "2004-11"')), "2026-01-01"
    )
    assert outcome.published == ["2005-01-01"]
    assert outcome.error.startswith("2 issues, the first of them 2004-11-01, could not be made.")
    given_up = configure(folder, SOURCE, product(processor="stocsips", more='start = "2005-01"'))
    assert cycle(given_up, "2026-01-01").error is None
    assert (
        "failed" not in read_note(load(given_up).store, "owed/level").values()
    )  # the daemon polls for those


def test_a_product_that_another_cycle_holds_is_left_alone(folder):
    path = configure(folder, SOURCE, product())
    with load(path).store.forecasts("level").lock():
        outcome = cycle(path, "2026-12-20")
    assert (outcome.busy, outcome.error, outcome.published) == (True, None, [])


def test_a_fault_in_a_plugin_fails_only_its_own_product(folder, capsys):
    path = configure(folder, WITH_PLUGIN, SOURCE, product("bad", "broken"), product("good", "count"))
    code, out, err = command(capsys, "run", "--local", "--config", path)
    assert code == 1
    assert "bad: ZeroDivisionError: division by zero (in mine.py, line 16)" in err
    assert "good: published the issue of 2026-06-01" in out
    assert "failed after the issue was published: OSError: no mail about good" in err


def test_daily_issues_share_the_fit_of_their_month(folder):
    write_series(folder / "gauge.csv", "2025-01-01", "2026-02-02")
    path = configure(folder, WITH_PLUGIN, SOURCE, product(processor="count", more="start = 2026-01-30"))
    assert len(cycle(path, "2026-01-30").published + cycle(path, "2026-02-02").published) == 4
    store = load(path).store.forecasts("level")
    assert store.open()["forecast_mean"][:, 0].values.tolist() == [365, 365, 396, 396]
    assert [record["fit"]["at"] for record in store.provenances()] == ["2026-01-01"] * 2 + ["2026-02-01"] * 2


def test_a_changed_horizon_is_refused_and_the_store_is_untouched(folder):
    cycle(path := configure(folder, SOURCE, product()), "2026-05-20")
    before = contents(folder / "store/forecasts")
    path.write_text(path.read_text().replace("horizon = 3", "horizon = 4"))
    assert "lead" in cycle(path, "2026-06-20").error
    assert contents(folder / "store/forecasts") == before


def test_real_issues_do_not_join_simulated_ones(folder):
    cycle(configure(folder, SOURCE, "simulated = true", product()), "2026-05-20")
    path = configure(folder, SOURCE, product())
    assert "its data are real, the store's simulated" in cycle(path, "2026-06-20").error
    assert load(path).store.forecasts("level").attrs()["data_origin"] == "simulated"


def test_several_models_and_the_one_that_is_missing_are_recorded(folder):
    inits = np.arange(np.datetime64("2020-01"), np.datetime64("2026-07")).astype("M8[s]")
    values = np.random.default_rng(0).normal(size=(len(inits), 2, 5))
    runs = xr.DataArray(values, {"init": inits, "lead": [0, 1], "member": range(5)}, name="level")
    runs["lead"].attrs["units"] = "months"
    runs.to_netcdf(folder / "a.nc")
    runs[:-1].to_netcdf(folder / "b.nc")
    tables = '[sources.a]\nurl = "a.nc"\n[sources.b]\nurl = "b.nc"\n[products.level]\nprocessor = "raw"\n'
    inputs = 'inputs = { observations = "gauge", model = ["a", "b"] }\nhindcast = false\nstart = "2026-05"'
    path = configure(folder, SOURCE, tables, inputs)
    assert cycle(path, "2026-06-20").error is None
    assert [record["models"] for record in load(path).store.forecasts("level").provenances()] == [
        ["a", "b"],
        ["a"],
    ]


def test_hourly_readings_are_kept_to_the_end_of_a_western_day_but_never_past_now(folder):
    hours = np.arange(np.datetime64("2026-01-01T00"), np.datetime64("2026-01-09T00")).astype("M8[s]")
    xr.DataArray(np.arange(len(hours), dtype=float), {"time": hours}, name="level").to_netcdf(folder / "a.nc")
    config = load(configure(folder, SOURCE.replace("gauge.csv", "a.nc"), product()))
    for now, last in (("2026-01-08", "2026-01-05T11"), ("2026-01-05T09:30", "2026-01-05T09")):
        known = Cycle(config, datetime.fromisoformat(now)).known(
            "level", "gauge", np.datetime64("2026-01-05")
        )
        assert known.array["time"].values[-1] == np.datetime64(last)


@pytest.mark.parametrize("change", ["span = 3", 'aggregation = "sum"', 'units = "degF"', "members = 2"])
def test_settings_that_do_not_fit_the_store_are_refused_before_they_reach_its_scores(folder, capsys, change):
    tables = SOURCE, 'units = "degC"', product(hindcast="{ start = 2025 }", more="start = 2026-05-01")
    cycle(configure(folder, *tables), "2026-06-20")
    kept = ("forecasts", "hindcasts", "scores", "observations")
    before = [contents(folder / "store" / each) for each in kept]
    path = configure(folder, *tables, change)
    assert "does not fit" in cycle(path, "2026-06-21").error  # nothing is due
    assert [contents(folder / "store" / each) for each in kept] == before
    assert all(before)
    code, _, err = command(capsys, "check", "--config", path)
    assert (code, "give the product a new name" in " ".join(err.split())) == (2, True)


def test_check_tries_a_remote_product_on_its_archive_and_finds_what_a_run_would(folder, capsys):
    with provider(folder) as url:
        source = SOURCE.replace("gauge.csv", f"{url}/gauge.csv")
        cycle(configure(folder, source, product()), "2026-05-20")
    write_series(folder / "short.csv", "2026-01", "2026-05")
    short = '[sources.short]\nurl = "short.csv"', product("short", "stocsips", "short")
    path = configure(folder, WITH_PLUGIN, source, product(more="span = 3"), *short, product("bad", "broken"))
    code, _, err = command(capsys, "check", "--config", path)
    level, short, bad = err.splitlines()
    assert (code, "its span is 3" in level, "ZeroDivisionError" in bad) == (2, True, True)
    assert short.startswith("Error: product short: ")


@pytest.mark.parametrize(("shift", "refitted"), [(0.01, False), (10, True)])
def test_a_shared_fit_is_made_again_when_the_past_is_rewritten(folder, shift, refitted):
    values = np.random.default_rng(0).normal(size=1108)
    write_series(folder / "gauge.csv", "2023-01-01", "2026-01-12", values)
    path = configure(folder, SOURCE, product(processor="climatology"))
    cycle(path, "2026-01-11")
    write_series(folder / "gauge.csv", "2023-01-01", "2026-01-12", values + shift)  # a new datum
    cycle(path, "2026-01-12")
    store = load(path).store.forecasts("level")
    first, second = store.provenances()
    assert (first["fit"] != second["fit"]) == refitted
    assert store.open()["forecast_mean"][-1, 0].item() == pytest.approx(shift, abs=0.5)
    assert reproduce(load(path), "level", "2026-01-12").identical
