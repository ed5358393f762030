"""Every provider through its real fetch code, on real files or the documented layout, and under faults."""

import gzip
import json
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from nilometer.registry import installed
from nilometer.sources import Fetcher, Source, probe
from nilometer_plugins.api import NilometerError
from nilometer_storage import Store
from tests.ops.sources import layouts
from tests.ops.sources.layouts import flow, months, wetness
from tests.ops.sources.server import fetch, set_clock, source_at

CASES = {}


@dataclass
class Case:
    today: str
    keys: dict
    at: dict
    value: float
    """What the file holds `at` those labels."""
    units: str


def case(name):
    return lambda arrange: CASES.setdefault(name, arrange)


@case("gistemp")
def _(server, data, folder):
    server.routes["/GLB.Ts+dSST.csv"] = (data / "climate/gistemp/v4_2026-05/GLB.Ts+dSST.csv").read_bytes()
    value = re.search(rb"\n1998,[^,]+,([^,]+)", server.routes["/GLB.Ts+dSST.csv"])[1]
    return Case("2026-06-15", {}, {"time": "1998-02-01"}, float(value), "degC")


@case("hadcrut5")
def _(server, data, folder):
    name = "HadCRUT.5.0.2.0.analysis.summary_series.global.monthly.csv"
    text = server.routes[f"/HadCRUT.5.0.2.0/analysis/diagnostics/{name}"] = (
        data / "climate/global" / name
    ).read_bytes()
    value = re.search(rb"\n1998-02,([^,]+)", text)[1]
    return Case("2024-06-15", {"version": "5.0.2.0"}, {"time": "1998-02-01"}, float(value), "degC")


@case("noaaglobaltemp")
def _(server, data, folder):
    text = (data / "climate/global/aravg.mon.land_ocean.90S.90N.v6.0.0.202407.asc").read_bytes()
    server.routes["/aravg.mon.land_ocean.90S.90N.v6.1.0.202407.asc"] = text
    for other in ("mon.land_ocean.90S.90N.v6.1.0.202406", "mon.land.90S.90N.v6.1.0.202408"):
        server.routes[f"/aravg.{other}.asc"] = b"not this one"
    return Case(
        "2024-08-15", {}, {"time": "1998-02-01"}, float(re.search(rb"1998 +2 +(\S+)", text)[1]), "degC"
    )


@case("berkeley-earth")
def _(server, data, folder):
    rows = "".join(f"  2026  {month:4}   1.{month}1   0.05  NaN  NaN\n" for month in range(1, 10))
    server.routes["/Global_TAVG_monthly.txt"] = (
        f"% Berkeley Earth\n% Year, Month, Anomaly, Unc.\n{rows}".encode()
    )
    return Case("2026-10-15", {}, {"time": "2026-02-01"}, 1.21, "degC")


@case("noaa-co2")
def _(server, data, folder):
    text = server.routes["/co2_mm_mlo.csv"] = (data / "climate/co2/co2_mm_mlo.csv").read_bytes()
    value = re.search(rb"\n1998,2,[^,]+,([^,]+)", text)[1]
    return Case("2025-01-15", {}, {"time": "1998-02-01"}, float(value), "ppm")


@case("nino34")
def _(server, data, folder):
    rows = "".join(f"2026 {month:3}   27.{month}0   27.00    0.{month}0\n" for month in range(1, 10))
    server.routes["/detrend.nino34.ascii.txt"] = f" YR   MON  TOTAL ClimAdjust ANOM\n{rows}".encode()
    return Case("2026-10-15", {}, {"time": "2026-02-01"}, 0.2, "degC")


@case("ghcn-daily")
def _(server, data, folder):
    for level, id in enumerate(["USW00093134", "USC00305816"]):
        rows = [
            f"{id},202610{day:02},{kind},{level}{day},,,W,\n"
            for day in range(1, 10)
            for kind in ("TMAX", "PRCP")
        ]
        server.routes[f"/{id}.csv.gz"] = gzip.compress("".join(rows).encode())
    keys = {"id": {"west": "USW00093134", "east": "USC00305816"}}
    return Case("2026-10-15", keys, {"time": "2026-10-03", "station": "east"}, 1.3, "mm")


@case("gpcc")
def _(server, data, folder):
    layouts.gpcc(server, [(2016, 2020), (2021, 2024)], months("2025-01", "2025-02"))
    guess = layouts.gpcc_file(months("2025-03", "2025-03"), "p")
    server.routes["/first_guess/2025/first_guess_monthly_2025_03.nc.gz"] = guess
    value = xr.open_dataset(gzip.decompress(guess), decode_times=False)["p"].sel(lat=1.5, lon=35.5).item()
    at = {"time": "2025-03-01", "lat": 1.5, "lon": 35.5}
    return Case("2025-05-15", {"region": [35, 0, 37, 2], "since": 2022}, at, value, "mm/month")


@case("chirps")
def _(server, data, folder):
    server.routes["/monthly/global/cogs/chirps-v3.0.2026.08.cog"] = layouts.chirps_file(folder, 100)
    server.routes["/prelim/monthly/global/tifs/chirps-v3.0.2026.09.tif"] = layouts.chirps_file(
        folder, 7, "GTiff"
    )
    value = 100 + 299 + np.random.default_rng(0).random((600, 600))[299, 300] / 2
    at = {"time": "2026-08-01", "lat": 0.025, "lon": 35.025}
    return Case("2026-10-05", {"region": [34.9, -0.1, 35.1, 0.1], "since": "2026-08"}, at, value, "mm/month")


def psl_case(path, name, units, level, keys):
    def arrange(server, data, folder):
        dates = months("2025-11", "2026-08")
        layouts.psl(server, folder, path, name, units, dates, level + np.arange(len(dates)))
        at = {"time": "2026-01-01", "lat": 47.5, "lon": -5}
        return Case("2026-10-05", {"region": [-6, 47, 6, 48]} | keys, at, level + 2.355, units)

    return arrange


CASES["psl-cmap"] = psl_case("cmap/std/precip.mon.mean.nc", "precip", "mm/day", 3, {})
CASES["psl-gistemp"] = psl_case(
    "gistemp/combined/1200km/air.2x2.1200.mon.anom.comb.nc", "air", "degC", -1, {}
)
CASES["opendap"] = psl_case("any.nc", "t2m", "K", 270, {"path": "/any.nc"})


@case("psl-ghcn-cams")
def _(server, data, folder):
    server.opendap("/ghcncams/air.mon.mean.nc", file := data / "nmme/native/psl_ghcncams_air.mon.mean.nc")
    value = xr.load_dataset(file)["air"].sel(time="2018-03-01", lat=47.25, lon=359.75).item()
    at = {"time": "2018-03-01", "lat": 47.25, "lon": -0.25}
    return Case("2018-09-15", {"region": [-1, 47, 1, 48]}, at, value, "K")


@case("nmme-ccsr")
def _(server, data, folder):
    layouts.ccsr(server, folder, "COLA-RSMAS/CCSM4", months("2025-11", "2026-02"))
    layouts.ccsr(server, folder, "NOAA-GFDL/SPEAR/hindcast", months("2020-11", "2020-12"))
    layouts.ccsr(server, folder, "NOAA-GFDL/SPEAR/forecast", months("2026-02", "2026-02"))
    keys = {"models": ["CCSM4", "SPEAR"], "region": [8, 0, 22, 1]}
    at = {"init": "2020-12-01", "lead": 2, "model": "SPEAR", "lat": 1, "lon": 20}
    return Case("2026-02-15", keys, at, 5 * wetness("2021-02"), "mm/day")


@case("nmme-cpc")
def _(server, data, folder):
    name = "CFSv2.prate.202407.ENSMEAN.fcst.nc"
    server.routes[f"/NMME/realtime_anom/ENSMEAN/2024070800/{name}"] = (
        data / "nmme/native" / name
    ).read_bytes()
    run = xr.load_dataset(data / "nmme/native" / name, decode_times=False)
    earlier = run.assign({key: run[key].copy(data=run[key] - 12) for key in ("target", "initial_time")})
    path = f"/International/nmme/netcdf/jul2023ic/CFSv2/{name.replace('2024', '2023')}"
    server.routes[path] = bytes(earlier.to_netcdf(engine="scipy"))
    keys = {"models": ["CFSv2"], "months": [7], "since": 2022, "region": [70, 10, 80, 20]}
    at = {"init": "2023-07-01", "lead": 1, "model": "CFSv2", "lat": 15, "lon": 75}
    return Case("2024-07-15", keys, at, run["fcst"].sel(lat=15, lon=75)[1].item() * 86_400, "mm/day")


@case("usgs")
def _(server, data, folder):
    layouts.usgs(server, layouts.gauged("2024-01-01", "2026-10-14"))
    return Case("2026-10-15", {"id": "01646500"}, {"time": "2024-01-02"}, flow("2024-01-02"), "ft3/s")


@case("hefs")
def _(server, data, folder):
    server.routes["/ensembles/"] = (data / "river/formats/noaa_hefs_api_excerpt.json").read_bytes()
    at = {"init": "2025-10-05T12", "lead": np.timedelta64(6, "h"), "member": 1993}
    return Case("2025-10-06", {"id": "RDBN5"}, at, 7.91, "ft3/s")


@case("cnrfc")
def _(server, data, folder):
    server.routes["/FOLC1_hefs_csv_daily.csv"] = layouts.cnrfc_file("2026-10-15")
    server.routes["/2026101312_american_hefs_csv_daily.zip"] = layouts.cnrfc_file(
        "2026-10-13", ["NFDC1", "FOLC1"], True
    )
    server.routes["/2026101412_american_hefs_csv_daily.zip"] = b"<html><body>Not here</body></html>"
    keys = {"id": "FOLC1", "group": "american", "since": "2026-10-13"}
    return Case("2026-10-15", keys, {"init": "2026-10-13", "lead": 0, "member": 1}, 14.3, "1000 ft3/s")


@case("open-meteo")
def _(server, data, folder):
    server.routes["/"] = (data / "river/formats/open_meteo_flood_ensemble.json").read_bytes()
    at = {"init": "2026-10-03", "lead": 1, "member": 46, "model": "seamless_v4"}
    return Case("2026-10-03", {"id": "51.825,6.125"}, at, 671.98, "m3/s")


@case("open-meteo-history")
def _(server, data, folder):
    layouts.open_meteo(server, "2026-10-15")
    keys = {"id": {"Lobith": "51.825,6.125"}, "since": 2026}
    return Case("2026-10-15", keys, {"time": "2026-10-14", "station": "Lobith"}, flow("2026-10-14"), "m3/s")


@case("fews")
def _(server, data, folder):
    text = (data / "river/formats/fews_pi_ensemble_hefs_walton.xml").read_bytes()
    wanted = {
        "locationIds": "WALN6DEL",
        "parameterIds": "QINE",
        "documentFormat": "PI_XML",
        "forecastCount": "10",
    }
    server.routes["/FewsWebServices/rest/fewspiservice/v1/timeseries"] = lambda request: (
        text if wanted.items() <= request.query.items() else None
    )
    member, value = re.search(
        rb'MemberIndex>(\d+).*?date="1988-01-02" time="12:00:00" value="([^"]+)', text, re.S
    ).groups()
    at = {"init": "1988-01-01T12", "lead": np.timedelta64(24, "h"), "member": int(member)}
    return Case(
        "1988-01-02", {"id": "WALN6DEL", "parameter": "QINE", "forecasts": True}, at, float(value), "m3/s"
    )


@case("cmip6")
def _(server, data, folder):
    layouts.cmip6(server, folder, ["A", "B"])
    keys = {"models": ["A", "B"], "region": [-10, 40, 10, 50], "area_mean": True}
    value = 281 + np.random.default_rng([1, 2015]).normal(0, 0.2)
    return Case("2026-10-15", keys, {"time": "2015-01-01", "model": "B"}, value, "K")


def test_every_provider_has_a_case_credit_terms_and_a_place_in_the_manual():
    offers, manual = (
        installed().offers("provider"),
        (Path(__file__).parents[3] / "docs/sources.md").read_text(),
    )
    assert set(offers) == set(CASES)
    for name, offer in offers.items():
        assert f"`{name}`" in manual
        assert (offer.plugin.credit and offer.plugin.terms) or not offer.plugin.url


@pytest.mark.system
@pytest.mark.parametrize("name", CASES)
def test_it_fetches_refuses_faults_and_is_rebuilt_from_the_archive(name, server, data, tmp_path, monkeypatch):
    case = CASES[name](server, data, tmp_path)
    url, keys = server.url + case.keys.pop("path", ""), {"provider": name, **case.keys}
    for server.fault in ("html", "truncated", "503"):
        with pytest.raises(NilometerError, match=r"HTML|cut short|503|error page|lists no file|catalogue"):
            fetch(url, tmp_path / server.fault, case.today, **keys)

    server.fault = None
    good = fetch(url, tmp_path, case.today, **keys)
    assert good.array.sel(case.at).item() == pytest.approx(case.value, rel=1e-5)
    assert (good.array.attrs["units"], good.stale) == (case.units, "")
    assert fetch(url, tmp_path, case.today, **keys).files == good.files

    later = datetime.fromisoformat(case.today) + timedelta(hours=23 if name != "chirps" else 25)
    for server.fault in ("html", "truncated", "short", "503"):
        kept = fetch(url, tmp_path, later.isoformat(), **keys)
        xr.testing.assert_identical(kept.array, good.array)
        assert kept.stale or name == "cmip6"  # whose runs are never asked for again

    server.fault, source = None, source_at(url, tmp_path, **keys)
    set_clock(monkeypatch, case.today)
    assert f"in {case.units} (" in probe(name, source, installed())

    server.requests.clear()
    table, files = json.loads(json.dumps([source.model_dump(mode="json", exclude_defaults=True), good.files]))
    pinned = Fetcher(
        {"it": Source.model_validate(table)}, Store(tmp_path / "store"), installed(), pinned={"it": files}
    )
    xr.testing.assert_identical(pinned.fetch("it").array, good.array)
    assert not server.requests
