from datetime import UTC, datetime

import numpy as np
import pytest

from nilometer.config import load
from nilometer.cycle import run_product
from nilometer.monitoring.metrics import store_samples
from nilometer.monitoring.notifications import notify
from tests.ops.deployments import SOURCE, command, configure, contents, cycle, product, webhook, write_series

FLOOD = "thresholds = { bank = 50.0, dyke = 500.0 }\ncost_loss = 0.2\n"


@pytest.fixture
def hook(tmp_path, monkeypatch):
    monkeypatch.setattr("nilometer_storage.group.GRACE_SECONDS", 0)
    write_series(tmp_path / "gauge.csv", "2015-01", "2026-05")
    with webhook() as server:
        yield server


def titles(hook):
    taken, hook.messages[:] = list(hook.messages), []
    return [message["title"] for message in taken]


def test_a_failure_is_told_once_and_again_only_after_a_recovery(tmp_path, hook):
    told = []
    for processor in ("none", "neither", "persistence", "none"):
        path = configure(tmp_path, f'[notify]\nfailure = "{hook.url}"', SOURCE, product(processor=processor))
        cycle(path, "2026-06-20")
        assert notify(load(path)) == []
        told.append(titles(hook))
    assert told == [["The product level failed"], [], [], ["The product level failed"]]


def test_each_address_gets_its_kinds_once_and_one_that_was_down_gets_them_later(tmp_path, hook, monkeypatch):
    monkeypatch.setenv("TOKEN", "SECRET")
    with webhook() as other:
        table = f'[notify]\nall = "{hook.url}"\nstale = ["{other.url}/${{TOKEN}}"]'
        config = load(configure(tmp_path, table, SOURCE, product()))
        cycle(config.path, "2026-08-20")
        for month in ("2026-07", "2026-08", "2999-01"):
            config.store.files.write(f"bulletins/{month}/index.html", "")
        other.status = 500
        (fault,) = notify(config)
        assert "address 1 of `stale` in [notify] did not take it" in fault
        other.status = 200
        assert notify(config) == notify(config) == []
        assert [(each["path"], each["message"]) for each in other.messages] == [
            ("/SECRET", "It has no observations from 2026-06-01 on.")
        ]
    assert titles(hook) == ["The source gauge is stale", "Forecast bulletin, 2026-08"]
    assert b"SECRET" not in fault.encode() + b"".join(contents(tmp_path / "store").values())


def test_a_flood_warning_gives_the_stores_chance_and_none_is_sent_for_a_calm_or_a_past_day(tmp_path, hook):
    flow = 20 + np.random.default_rng(0).normal(size=500)
    flow[-1] = 100
    last = write_series(tmp_path / "gauge.csv", "2025-01-01", "2026-05-15", flow)[-1]
    config = load(configure(tmp_path, f'[notify]\nflood = "{hook.url}"', SOURCE, product(more=FLOOD)))
    cycle(config.path, str(last))
    notify(config, now=datetime(2026, 5, 15))
    cycle(config.path, "2026-05-16")
    notify(config, now=datetime(2026, 5, 19))
    assert hook.messages == []
    for _ in range(2):
        notify(config, now=datetime(2026, 5, 17))
    (message,) = hook.messages
    issue = config.store.forecasts("level").open().isel(init=-1).sel(threshold="bank")
    assert message["title"] == "Flood warning: level, issue of 2026-05-16"
    assert message["message"].startswith(
        f"{issue['prob_exceedance_within'][-1].item():.0%} chance of passing 'bank' by 2026-05-18, "
        f"{issue['prob_exceedance'][1].item():.0%} for 2026-05-17."
    )
    assert "dyke" not in message["message"]


def test_a_store_that_cannot_be_written_is_itself_told_once(tmp_path, hook, capsys):
    (tmp_path / "store").write_text("a file where the folder should be")
    path = configure(tmp_path, f'[notify]\nfailure = "{hook.url}"', SOURCE, product())
    for _ in range(2):
        assert command(capsys, "run", "--local", "--config", path)[0] == 1
    assert titles(hook) == ["The store cannot be used"]


def test_check_names_a_bad_address_without_showing_it(tmp_path, hook, capsys):
    table = f'[notify]\nall = ["{hook.url}", "nosuch://SECRET"]\nflood = "{hook.url}/${{NOT_SET_HERE}}"'
    code, out, err = command(capsys, "check", "--config", configure(tmp_path, table, SOURCE, product()))
    assert (code, hook.messages, "SECRET" in out + err) == (2, [], False)
    assert "address 2 of `all` in [notify] is not an Apprise URL" in err
    assert "needs the environment variable NOT_SET_HERE" in err


def test_a_warning_that_could_not_be_sent_in_time_is_no_longer_counted_as_waiting(tmp_path, hook):
    flow = np.append(20 + np.random.default_rng(0).normal(size=499), 100)
    write_series(tmp_path / "gauge.csv", "2025-01-01", "2026-05-15", flow)
    config = load(configure(tmp_path, f'[notify]\nflood = "{hook.url}"', SOURCE, product(more=FLOOD)))
    cycle(config.path, "2026-05-16")
    hook.status, counts = 500, []
    for day in (16, 20):
        notify(config, now=(now := datetime(2026, 5, day, tzinfo=UTC)))
        counts += [value for name, _, value in store_samples(config, now) if name == "notifications_unsent"]
    assert counts == [1, 0]


def test_a_run_as_of_the_past_neither_raises_nor_clears_a_failure(tmp_path, hook, capsys):
    path = configure(tmp_path, f'[notify]\nfailure = "{hook.url}"', SOURCE, product())
    cycle(path, "2026-05-20")
    assert command(capsys, "run", "--local", "--as-of", "1990-01", "--config", path)[0] == 1
    assert (command(capsys, "status", "--config", path)[0], titles(hook)) == (0, [])
    assert cycle(configure(tmp_path, SOURCE, product(more="bounds = [8, 9]")), "2026-06-20").error
    assert cycle(configure(tmp_path, SOURCE, product()), "2020-03-15").published == ["2020-03-01"]
    assert command(capsys, "status", "--config", path)[0] == 1


def test_a_flood_warning_does_not_wait_for_the_next_product(tmp_path, hook, capsys, monkeypatch):
    today, flow = np.datetime64("today"), np.append(20 + np.random.default_rng(0).normal(size=499), 100)
    write_series(tmp_path / "gauge.csv", *(str(today - np.timedelta64(n, "D")) for n in (500, 1)), flow)
    path = configure(
        tmp_path, f'[notify]\nflood = "{hook.url}"', SOURCE, product(more=FLOOD), product("slow")
    )
    sent_before = {}

    def step(cycle, name):
        sent_before[name] = len(hook.messages)
        return run_product(cycle, name)

    monkeypatch.setattr("nilometer.cycle.run_product", step)
    command(capsys, "run", "--local", "--config", path)
    assert (sent_before, len(hook.messages)) == ({"level": 0, "slow": 1}, 1)
