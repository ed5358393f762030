"""The configuration that `init` writes, on the real files, served over HTTP."""

import re
import shutil

import numpy as np
import pytest
import xarray as xr

from tests.ops.deployments import command, contents, provider
from tests.ops.sources.server import redirected, set_clock

STORE = "store/forecasts/global-temperature.zarr"


@pytest.fixture
def served(data, tmp_path, monkeypatch):
    set_clock(monkeypatch, "2021-02-15")  # by which none of the files has stopped growing
    (folder := tmp_path / "provider").mkdir()
    for name in ("gistemp/v4_2026-05/GLB.Ts+dSST.csv", "co2/ghg_concentrations.csv", "co2/co2_mm_mlo.csv"):
        shutil.copyfile(data / "climate" / name, folder / name.rpartition("/")[2])
    with provider(folder) as url:
        yield folder / "GLB.Ts+dSST.csv", url


def runner(capsys, folder, url):
    assert command(capsys, "init", folder, "--template", "global-temperature")[0] == 0
    path = redirected(folder / "nilometer.toml", url)
    path.write_text(f"{path.read_text()}\nhindcast = {{ start = 2018 }}\n")
    return lambda *more: command(capsys, "run", "--local", "--config", path, *more)


def test_it_publishes_once_and_then_one_issue_for_one_more_month(served, tmp_path, capsys):
    gistemp, url = served
    run = runner(capsys, tmp_path, url)
    assert run()[::2] == (0, "")
    issue = xr.open_zarr(tmp_path / STORE)
    assert issue["init"].values.astype("M8[D]").astype(str).tolist() == ["2026-06-01"]
    assert issue.sizes["lead"] == 12
    assert (abs(issue["forecast_mean"] - 1.15) < 0.3).all()  # the last year's months lie between 1.0 and 1.4
    (page,) = (tmp_path / "store/bulletins").glob("*/index.html")
    median = issue["forecast_quantile"].sel(probability=0.5).values[0, 0]
    assert re.search(rf">Jun 2026[^<]*</th><td[^>]*>{median:.2f}</td>", page.read_text())

    kept = ("forecasts", "hindcasts", "scores", "inputs", "bulletins")
    before = [contents(tmp_path / "store" / part) for part in kept]
    assert "nothing due" in run()[1]
    assert [contents(tmp_path / "store" / part) for part in kept] == before

    first = issue.load()
    gistemp.write_text(
        gistemp.read_text().replace(
            "***", "1.11", 1 + gistemp.read_text().partition("\n2026,")[0].count("***")
        )
    )
    assert run()[::2] == (0, "")
    grown = xr.open_zarr(tmp_path / STORE)
    assert grown["init"].dt.month.values.tolist() == [6, 7]
    xr.testing.assert_equal(grown["forecast_quantile"][:1], first["forecast_quantile"])


@pytest.mark.system
def test_as_of_uses_no_later_observation(served, tmp_path, capsys):
    gistemp, url = served
    assert runner(capsys, tmp_path / "whole", url)("--as-of", "2021-01-20")[0] == 0
    for file in gistemp.parent.iterdir():
        file.write_text(re.sub(r"(?m)^ *202[1-9]\b.*\n?", "", file.read_text()))
    assert runner(capsys, tmp_path / "cut", url)()[0] == 0
    whole, cut = (
        xr.open_zarr(tmp_path / name / STORE).drop_vars(["provenance", "checksum"])
        for name in ("whole", "cut")
    )
    assert whole["init"].values == np.datetime64("2021-01-01")
    xr.testing.assert_equal(whole, cut)
