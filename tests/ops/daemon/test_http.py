import json
import os
import re
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from nilometer.config import load
from nilometer.cycle.evidence import live_scores
from nilometer.daemon.http import create_app
from nilometer.monitoring.metrics import MEANINGS
from tests.ops.deployments import SOURCE, command, configure, cycle, product, write_series

POSTED = {"refused": True, "children": {"runner": {"up": True, "restarts": 2}}}


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deployment")
    write_series(folder / "gauge.csv", "2015-01", "2026-05")
    path = configure(folder, SOURCE, product(more="start = 2026-04-01"), product("bad", "none"))
    for name in ("level", "bad", "bad"):
        cycle(path, "2026-06-20", name)
    return load(path)


@pytest.fixture
def client(config, monkeypatch):
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if k != "PREFECT_API_URL"})
    return TestClient(create_app(config, lambda: POSTED))


def test_it_is_alive_but_not_ready_without_prefect(client):
    assert client.get("/healthz").status_code == 200
    answer = client.get("/readyz")
    assert (answer.status_code, answer.json()) == (503, {"store": True, "prefect": False, "runner": True})


def test_the_metrics_are_the_stores_and_all_are_documented(client, config):
    found = {
        (sample.name.removeprefix("nilometer_"), *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(client.get("/metrics").text)
        for sample in family.samples
    }
    assert {name for name, *_ in found} == set(MEANINGS)
    assert [found[name, "bad"] for name in ("product_failed", "cycle_failures_total", "product_issues")] == [
        1,
        2,
        0,
    ]
    assert [found[name, "level"] for name in ("product_failed", "cycles_total", "product_issues")] == [
        0,
        1,
        3,
    ]
    assert found["live_crpss", "0", "level"] == live_scores(config.store, "level").open()["crpss"][0].item()
    assert 0 <= found["source_age_seconds", "gauge"] < 3600
    assert found["product_overdue_seconds", "level"] > 0
    assert (found["child_restarts_total", "runner"], found["configuration_refused",]) == (2, 1)
    page = (Path(__file__).parents[3] / "docs/operations.md").read_text("utf-8")
    assert set(MEANINGS) - set(re.findall(r"`nilometer_(\w+)", page)) == set()


def test_status_as_json_is_strict_json(config, capsys):
    code, out, err = command(capsys, "status", "--json", "--config", config.path)
    status = json.loads(out, parse_constant=pytest.fail)
    good, bad = status["products"]
    assert (code, err, bad["state"], good["newest"]) == (1, "", "failed", "2026-06-01")
    assert (good["overdue_since"], good["last_cycle"]["cycles"]) == ("2026-07-01T06:00:00+00:00", 1)
    assert [row["sample_size"] for row in good["live"]] == [2, 1]
    assert [source["source"] for source in status["sources"]] == ["gauge"]
