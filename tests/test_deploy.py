"""The files of deploy/, read but not run. tests/ops/daemon runs the same arrangement as processes."""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml

from nilometer.config import load
from nilometer.config.tables import Service
from nilometer.cycle import Cycle
from nilometer.monitoring.metrics import MEANINGS
from tests.ops.deployments import needs

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"


def test_the_image_is_built_from_what_exists_and_does_not_run_as_root():
    text = (DEPLOY / "Dockerfile").read_text()
    copied = [name for line in re.findall(r"^COPY (?!--from)(.*)", text, re.M) for name in line.split()[:-1]]
    sent = re.findall(r"^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.M)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    roots = {each.split("/")[0] for each in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]}
    assert roots <= set(copied) == set(sent)
    assert [name for name in copied if not (ROOT / name).exists()] == []
    assert set(re.search(r'"\.\[(.*)\]"', text)[1].split(",")) <= set(
        project["project"]["optional-dependencies"]
    )
    assert re.findall(r"^USER (\d+)", text.rpartition("\nFROM ")[2], re.M) == ["10001"]
    assert f"127.0.0.1:{Service().port}/readyz" in text


def test_compose_joins_its_services_up_and_exposes_nothing():
    services, config = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"], load(DEPLOY)
    assert Cycle(config).processor("global-temperature")
    ours, prefect = services["nilometer"]["environment"], services["prefect"]["environment"]
    for url in (config.service.dask, ours["PREFECT_API_URL"]):
        assert str(urlsplit(url).port) in services[urlsplit(url).hostname]["command"]
    assert config.service.dask in services["worker"]["command"]
    assert f"'{urlsplit(config.service.store).hostname}'" in services["bucket"]["command"][-1]
    assert urlsplit(ours["AWS_ENDPOINT_URL"]).hostname in services
    assert ours["PREFECT_API_AUTH_STRING"] == prefect["PREFECT_SERVER_API_AUTH_STRING"]
    assert services["nilometer"]["ports"] == [f"127.0.0.1:8642:{config.service.port}"]
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for name, wait in service.get("depends_on", {}).items():
            assert name in services
            assert wait["condition"] != "service_healthy" or "test" in services[name]["healthcheck"]
        for name, value in service.get("environment", {}).items():
            assert ":?" in value or not re.search("PASSWORD|SECRET|AUTH|DATABASE", name)


def test_every_alert_watches_a_real_metric_and_is_in_the_runbook():
    (group,) = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"]
    watched = {name for rule in group["rules"] for name in re.findall(r"nilometer_(\w+)", rule["expr"])}
    assert watched and watched <= set(MEANINGS)
    explained = re.findall(r"^\| `(Nilometer\w+)`", (ROOT / "docs/operations.md").read_text("utf-8"), re.M)
    assert [rule["alert"] for rule in group["rules"]] == explained


@pytest.mark.system
def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    analyze, unit = needs(shutil.which("systemd-analyze"), "systemd"), tmp_path / "nilometer.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/nilometer/bin/nilometer", sys.executable))
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, unit.name in verified.stderr) == (0, False), verified.stderr
    exposure = [analyze, "security", "--offline=true", "--threshold=20", unit]  # 2.0 of 10
    assert subprocess.run(exposure, stdout=subprocess.DEVNULL).returncode == 0
