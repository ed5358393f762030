"""The ready configurations, as `init` writes them, through a whole cycle on simulated providers.

That for global temperature runs on real files, in tests/ops/cycle/test_global_temperature.py.
"""

import re

import numpy as np
import pytest
import xarray as xr

from nilometer.config import load
from nilometer.sources import Fetcher
from nilometer_plugins.api import Flag
from tests.ops.deployments import command
from tests.ops.sources import layouts
from tests.ops.sources.layouts import DAY, days, flow, months, wetness
from tests.ops.sources.server import redirected, set_clock

pytestmark = pytest.mark.system


@pytest.fixture
def deployed(server, tmp_path, capsys, monkeypatch):
    def deploy(template, **replaced):
        assert command(capsys, "init", tmp_path, "--template", template)[0] == 0
        path = redirected(tmp_path / "nilometer.toml", server.url)
        for old, new in replaced.items():
            path.write_text(re.sub(rf"(?m)^(# )?{old} = .*", f"{old} = {new}", path.read_text()))

        def run(moment):
            set_clock(monkeypatch, moment)
            code, _, errors = command(capsys, "run", "--local", "--as-of", moment, "--config", path)
            assert (code, "stale" in errors) == (0, False), errors
            assert list((tmp_path / "store/bulletins").glob("*/index.html"))
            return xr.open_zarr(tmp_path / f"store/forecasts/{template}.zarr").load()

        return run

    return deploy


def test_seasonal_rainfall_for_a_box(deployed, server, tmp_path):
    blocks = [(year, year + 4) for year in range(2006, 2021, 5)]
    layouts.gpcc(server, [*blocks, (2021, 2024)], months("2025-01", "2025-07"))
    starts, grid = months("2006-09", "2025-09")[::12], {"lat": range(-6, 7, 2), "lon": range(0, 360, 2)}
    layouts.ccsr(server, tmp_path, "COLA-RSMAS/CCSM4", starts, **grid)
    layouts.ccsr(server, tmp_path, "NASA-GMAO/GEOSS2S/hindcast", starts[:-6], **grid)
    layouts.ccsr(server, tmp_path, "NASA-GMAO/GEOSS2S/forecast", starts[-6:], **grid)
    chosen = {"months": "[9]", "models": '["CCSM4", "GEOSS2S"]', "schedule": '"0 6 15 9 *"', "leads": 4}
    issue = deployed("seasonal-rainfall", **chosen)("2025-09-15T07:00")

    assert (str(issue["init"].values[0])[:10], issue["lead"].values.tolist()) == ("2025-09-01", [0, 1])
    truth = 90 * wetness(months("2025-09", "2025-11")).sum()
    assert float(issue["forecast_mean"][0, 0].mean()) == pytest.approx(truth, rel=0.08)
    assert "Deutscher Wetterdienst" in issue.attrs["acknowledgement"]
    assert "CC BY 4.0" in issue.attrs["license"]


def test_a_usgs_river_is_a_flagged_fallback_until_its_own_archive_is_long_enough(
    deployed, server, tmp_path, monkeypatch
):
    run, today = deployed("usgs-river", horizon=2), np.datetime64("2026-03-01")
    layouts.usgs(server, layouts.gauged("2014-01-01", "2026-06-30"), page=3000)
    layouts.hefs(server, days(today - 9 * DAY, today))
    first = run(f"{today}T19:30")
    assert (first["flag"] & Flag.FALLBACK_USED).all()

    config = load(tmp_path)
    for _ in range(11):  # the provider never holds more than ten runs
        today += 10 * DAY
        layouts.hefs(server, days(today - 9 * DAY, today))
        set_clock(monkeypatch, f"{today}T19:00")
        archive = Fetcher(config.sources, config.store, config.registry).fetch("hefs")
    assert archive.array.sizes["init"] == 120

    path = tmp_path / "nilometer.toml"
    path.write_text(path.read_text().replace('"0 19 * * *"', '"0 19 19 6 *"'))  # spare the issues between
    last = run(f"{today}T19:30").isel(init=-1)
    assert not (last["flag"] & Flag.FALLBACK_USED).any()
    assert set(last.data_vars) == set(first.data_vars)
    truth = flow(last["valid_time"].values + np.timedelta64(16, "h"))
    np.testing.assert_allclose(last["forecast_mean"].sel(station="Potomac"), truth, rtol=0.12)


def test_a_regional_projection(deployed, server, tmp_path):
    dates = months("1996-01", "2026-01")
    warming = (dates.astype(int) / 12 - 45) / 50 + np.random.default_rng(1).normal(0, 0.2, len(dates))
    layouts.psl(server, tmp_path, "ghcncams/air.mon.mean.nc", "air", "degK", dates, 283.15 + warming)
    layouts.cmip6(server, tmp_path, ["A", "B", "C"], (1980, 2100))
    run = deployed("regional-projection", models='["A", "B", "C"]', hindcast="{ start = 2021 }")
    issue = run("2026-02-15T07:00")

    assert (str(issue["init"].values[0])[:10], issue.sizes["lead"]) == ("2026-01-01", 50)
    assert issue["forecast_mean"].attrs["units"] == "degC"
    # 10 degC in 2015, and 0.02 more a year, whatever each model's own level
    assert float(issue["forecast_mean"][0, -10:].mean()) == pytest.approx(10 + 56 / 50, abs=0.3)


def test_check_online_says_what_each_provider_has(deployed, server, tmp_path, capsys, monkeypatch):
    deployed("usgs-river")
    set_clock(monkeypatch, "2026-03-01")
    layouts.usgs(server, layouts.gauged("2014-01-01", "2026-02-28"))
    assert (command(capsys, "check", "--config", tmp_path)[0], server.requests) == (0, [])
    code, out, errors = command(capsys, "check", "--online", "--config", tmp_path)
    assert "discharge in ft3/s (time 120, station 1), 2025-11-01 to 2026-02-28" in out
    assert (code, "source hefs" in errors, "has no data" in errors, len(server.requests)) == (
        2,
        True,
        True,
        2,
    )
