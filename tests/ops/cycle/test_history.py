"""Backfills, reissues, reproduction, retention and checksums, through the commands."""

import json
import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from nilometer.config import load
from nilometer.cycle.retention import prune_inputs
from tests.ops.deployments import SOURCE, command, configure, contents, cycle, product, through, write_series

PLUGIN = """
import numpy as np
from nilometer_plugins.api import Normal, Processor

class Mean(Processor):
    name, version = "mean", "1"
    def fit(self, inputs):
        return inputs.observations.values.mean(axis=0)
    def predict(self, fitted, inputs):
        return Normal(np.tile(fitted, (len(inputs.leads), 1)), 1.0)
"""


@pytest.fixture
def path(tmp_path):
    write_series(tmp_path / "gauge.csv", "2010-01", "2026-05")
    return configure(tmp_path, SOURCE, product(more="members = 3"))


def revise(path, shift, first="2010-01", last="2026-05"):
    count = len(through(first, last))
    write_series(path.parent / "gauge.csv", first, last, shift + np.random.default_rng(1).normal(size=count))


def test_a_backfill_covers_its_range_once(path, capsys):
    cycle(path, "2026-06-20")
    backfill = ["backfill", "--local", "--config", path, "--start", "2019-11", "--end", "2019"]
    assert "published 2 issues, 2019-11-01 to 2019-12-01" in command(capsys, *backfill)[1]
    before = contents(path.parent / "store/forecasts")
    assert command(capsys, *backfill)[0] == 0
    assert contents(path.parent / "store/forecasts") == before
    records = load(path).store.forecasts("level").provenances()
    assert [(r["observed_until"], r["late"]) for r in records] == [
        ("2019-11-01", True),
        ("2019-12-01", True),
        ("2026-06-01", False),
    ]


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["backfill", "--local", "--start", "1990", "--end", "1991"], 1, "allow no init from 1990"),
        (["backfill", "--local", "--start", "2020", "--end", "2019"], 2, "earlier date first"),
        (["backfill", "--local", "--start", "June"], 2, "--start"),
        (["run", "--local", "--reissue"], 1, "Leave out --reissue"),
        (["reproduce", "level", "2026-06"], 2, "no issue of a product 'level'"),
    ],
)
def test_what_cannot_be_done_is_said(path, capsys, arguments, code, message):
    found, _, err = command(capsys, *arguments, "--config", path)
    assert (found, message in err) == (code, True), err


def test_a_backfill_does_not_pass_over_a_busy_product(path, capsys):
    with load(path).store.forecasts("level").lock():
        code, _, err = command(capsys, "backfill", "--local", "--config", path, "--start", "2026")
    assert (code, "is being written by" in err) == (1, True)


def test_a_reissue_keeps_the_old_issue_and_retention_keeps_the_inputs_of_both(path, capsys):
    cycle(path, "2026-06-20")
    config = load(path)
    first = config.store.forecasts("level").open().load()
    revise(path, 5)
    assert (
        "reissued the issue of 2026-06-01"
        in command(capsys, "run", "--local", "--reissue", "--config", path)[1]
    )
    (old,), new = (
        config.store.forecasts("level").superseded("2026-06-01"),
        config.store.forecasts("level").open(),
    )
    assert old["ensemble"].equals(first["ensemble"])
    assert (new["revision"].item(), bool((new["forecast_mean"] > 3).all())) == (1, True)

    for shift in (6, 7):  # two versions that no issue uses
        revise(path, shift)
        cycle(path, "2026-06-20")
    versions, now = config.store.inputs.versions(), datetime.now(UTC)
    assert prune_inputs(config, now + timedelta(days=89)) == []
    assert prune_inputs(config, now + timedelta(days=91)) == [versions[2]]
    assert config.store.inputs.versions() == [*versions[:2], versions[3]]
    assert (
        json.loads(old["provenance"].item())["sources"]["gauge"]["files"][0]["sha256"] == versions[0].sha256
    )


def test_an_issue_is_reproduced_from_the_archive_and_its_own_settings_alone(path, capsys):
    cycle(path, "2026-06-20")
    (path.parent / "gauge.csv").unlink()
    configure(path.parent, SOURCE, product(processor="climatology", more="seed = 9"))
    before = contents(path.parent / "store")
    code, out, _ = command(capsys, "reproduce", "level", "2026-06", "--config", path)
    assert (code, out) == (0, "level: the issue of 2026-06-01 is reproduced, bit for bit.\n")
    assert contents(path.parent / "store") == before
    assert "has no issues in 2025" in command(capsys, "reproduce", "level", "2025", "--config", path)[2]


def test_a_shared_fit_is_made_again_from_its_own_inputs_and_a_changed_processor_is_noticed(tmp_path, capsys):
    (tmp_path / "mean.py").write_text(PLUGIN)
    path = configure(tmp_path, '[service]\nplugins = ["mean.py"]', SOURCE, product(processor="mean"))
    for shift, day in ((0, "2026-02-03"), (0.02, "2026-02-04")):  # too little for a new fit
        revise(path, shift, "2025-01-01", "2026-02-03")
        cycle(path, day)
    forecasts, again = (
        load(path).store.forecasts("level"),
        ["reproduce", "level", "2026-02-04", "--config", path],
    )
    (first,) = set(forecasts.open()["forecast_mean"].values.flat)  # both come from the first version's fit
    assert "bit for bit" in command(capsys, *again)[1]
    (tmp_path / "mean.py").write_text(PLUGIN.replace('"1"', '"2.0"').replace("1.0", "1.001"))
    code, out, err = command(capsys, *again)
    assert (code, "mean was 1 and is 2.0" in out, "forecast_std differs in 3 of 3" in err) == (1, True, True)
    (tmp_path / "mean.py").write_text(PLUGIN + "\n")
    command(capsys, "backfill", "--local", "--reissue", "--start", "2026-02-04", "--config", path)
    reissued = forecasts.open()["forecast_mean"][-1].values
    assert reissued == pytest.approx(first + 0.02, abs=1e-4)  # a reissue does not keep the old fit


def test_check_finds_a_changed_byte_and_a_lost_input(path, capsys):
    cycle(path, "2026-06-20")
    check, store = ["check", "--store", "--config", path], path.parent / "store"
    assert command(capsys, *check)[0] == 0
    chunk = next(
        each for each in (store / "forecasts/level.zarr/forecast_mean").iterdir() if each.name[0] == "0"
    )
    chunk.write_bytes(b"\xff" + (sound := chunk.read_bytes())[1:])
    code, _, err = command(capsys, *check)
    assert (code, "2026-06-01" in err, "fails its checksum" in err) == (2, True, True)
    chunk.write_bytes(sound)
    (store / "inputs").rename(path.parent / "elsewhere")
    assert "inputs that are not in the archive" in command(capsys, *check)[2]


def test_an_idle_run_composes_no_bulletin_but_one_after_a_reissue_does(path, capsys, monkeypatch):
    composed, run = [], ["run", "--local", "--config", path]

    def publish(config, as_of):
        config.store.files.write("bulletins/page", "")
        composed.append(as_of)
        return config.store.files.url_of("bulletins/page")

    monkeypatch.setattr("nilometer.cycle.aftermath.publish_bulletin", publish)
    monkeypatch.setattr("nilometer.cycle.aftermath.refresh_site", lambda config: None)
    for _ in range(2):
        assert "bulletins/page" in command(capsys, *run, "--as-of", "2026-06-20")[1]
    assert len(composed) == 1
    command(capsys, "backfill", *run[1:], "--reissue", "--start", "2026-06")
    command(capsys, *run, "--as-of", "2026-06-20")
    assert len(composed) == 2


def test_check_finds_a_damaged_note_of_a_source_and_a_lost_file_that_no_issue_has_used(tmp_path, capsys):
    write_series(tmp_path / "gauge.csv", "2020-01", "2020-12")
    cycle(path := configure(tmp_path, SOURCE, product(more="start = 2021-02-01")), "2021-01-20")
    shutil.rmtree(tmp_path / "store/inputs")
    assert "later cycles build on" in command(capsys, "check", "--store", "--config", path)[2]
    (tmp_path / "store/state/sources/gauge.json").write_text("{")
    assert "gauge.json is damaged" in command(capsys, "check", "--store", "--config", path)[2]
    assert command(capsys, "status", "--json", "--config", path)[0] == 0
