"""Only what is new is fetched; what is doubtful is refused; what is revised is reported."""

import sys

import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer.registry import Registry, installed
from nilometer.sources import Fetcher, Source, hashes_in_use, source_state
from nilometer_plugins.api import Flag, NilometerError, NilometerWarning
from nilometer_storage import Store
from tests.ops.sources import layouts
from tests.ops.sources.layouts import DAY, days, months, wetness
from tests.ops.sources.server import PAGE, fetch, serving, source_at

USGS = {"provider": "usgs", "id": "01646500"}
CMAP = "cmap/std/precip.mon.mean.nc"
RECORD = np.round(np.sin(np.arange(60)), 2)


def table(values):
    rows = (f"{month},{value}\n" for month, value in zip(months("2015-01", "2030-01"), values, strict=False))
    return f"time,anomaly (degC)\n{''.join(rows)}".encode()


@pytest.mark.parametrize(
    ("values", "words", "override"),
    [
        (RECORD[:-1], "shrank from 60 values up to 2019-12-01 to 59", {"accept": ["shrinking"]}),
        (np.r_[[np.nan] * 9, RECORD[9:], 0.5], "shrank", {"accept": ["shrinking"]}),
        (RECORD * 10, "10 times their former size", {"accept": ["rescaling"]}),
        (np.r_[RECORD, 88.8], "2020-01-01, 88.8, is implausible", {"limits": [-5, 99]}),
    ],
)
def test_a_doubtful_version_is_refused_until_it_is_accepted(server, tmp_path, values, words, override):
    url, server.routes["/t.csv"] = f"{server.url}/t.csv", table(RECORD)
    fetch(url, tmp_path)
    server.routes["/t.csv"] = table(values)
    for _ in range(2):
        kept = fetch(url, tmp_path)
        assert (words in kept.stale, kept.array.values.tolist()) == (True, RECORD.tolist())
    taken = fetch(url, tmp_path, **override)
    assert taken.stale == ""
    np.testing.assert_allclose(taken.array.dropna("time"), values[~np.isnan(values)])


def test_a_series_that_stopped_growing_is_stale(server, tmp_path):
    url, server.routes["/t.csv"] = f"{server.url}/t.csv", table([*RECORD, np.nan, np.nan])
    assert fetch(url, tmp_path, "2020-03-01", stale_after_days=60).stale == ""
    assert "end at 2020-01-01, 61 days ago" in fetch(url, tmp_path, "2020-03-02", stale_after_days=60).stale


def test_a_new_baseline_is_archived_and_reported(server, tmp_path):
    url, server.routes["/t.csv"] = f"{server.url}/t.csv", table(RECORD[:-1])
    fetch(url, tmp_path)
    server.routes["/t.csv"] = table(RECORD)
    assert fetch(url, tmp_path).revision == ""
    server.routes["/t.csv"] = table(RECORD - 0.6)
    told = (
        "60 past value(s) from 2015-01-01 to 2019-12-01 were revised, by up to 0.6 degC and -0.6 on average."
    )
    assert fetch(url, tmp_path).revision == fetch(url, tmp_path).revision == told
    store = Store(tmp_path / "store")
    assert (len(store.inputs.versions("it")), len(source_state(store, "it")["revisions"])) == (3, 1)


def test_usgs_is_asked_for_its_recent_days_and_for_all_if_a_revision_may_reach_further(server, tmp_path):
    layouts.usgs(server, record := layouts.gauged("2025-01-01", "2026-10-14"))
    fetch(server.url, tmp_path, "2026-10-15", **USGS)
    record |= {"2026-10-15": "77", "2026-10-10": None, "2026-10-09": "5"}
    server.requests.clear()
    grown = fetch(server.url, tmp_path, "2026-10-16", **USGS)
    assert [request.query["datetime"] for request in server.requests] == ["2026-06-18/2026-10-16"]
    np.testing.assert_array_equal(
        grown.array.sel(time=["2026-10-09", "2026-10-10", "2026-10-15"]), [5, np.nan, 77]
    )

    record |= {day: str(float(value) + 1) for day, value in record.items() if value}  # a new rating
    revised = fetch(server.url, tmp_path, "2026-10-17", **USGS)
    np.testing.assert_array_equal(revised.array, grown.array + 1)
    assert "from 2025-01-01" in revised.revision


def test_pages_that_run_in_a_circle_or_name_another_host_end_at_ours(server, tmp_path):
    with serving() as other:
        links = [{"rel": "next", "href": f"{other.url}/items?cursor=1"}]
        server.routes["/collections/daily/items"] = lambda request: {"features": [], "links": links}
        with pytest.raises(NilometerError, match="pages run in a circle"):
            fetch(server.url, tmp_path, **USGS)
    assert (other.requests, server.requests[-1].query) == ([], {"cursor": "1"})


def test_one_station_falls_back_while_another_goes_on(server, tmp_path):
    keys = {"provider": "cnrfc", "id": {"Folsom": "FOLC1", "Oroville": "ORDC1"}}
    for point in keys["id"].values():
        server.routes[f"/{point}_hefs_csv_daily.csv"] = layouts.cnrfc_file("2026-10-15", [point])
    fetch(server.url, tmp_path, "2026-10-15", **keys)
    server.routes["/FOLC1_hefs_csv_daily.csv"] = PAGE
    server.routes["/ORDC1_hefs_csv_daily.csv"] = layouts.cnrfc_file("2026-10-16", ["ORDC1"])
    runs = fetch(server.url, tmp_path, "2026-10-16", **keys)
    np.testing.assert_array_equal(runs.array.sel(lead=0, member=0), [[16, 16], [np.nan, 17]])
    assert runs.stale.startswith("Folsom: ")


def test_runs_accumulate_in_few_files_and_outlive_a_change_of_keys(server, tmp_path):
    keys, issued = {"provider": "hefs", "id": "RDBN5"}, days("2026-01-01", "2026-02-19")
    for start in range(0, 50, 10):
        layouts.hefs(server, issued[max(start - 2, 0) : start + 10], members=2 + start // 40, length=1)
        runs = fetch(server.url, tmp_path, str(issued[start + 9]), **keys)
    assert (runs.array.sizes["init"], len(runs.files)) == (50, 19)
    np.testing.assert_allclose(
        runs.array.sel(member=1991)[:, 0], layouts.flow(issued + np.timedelta64(12, "h"))
    )
    assert runs.array.sel(member=1992)[:, 0].count() == 12

    assert fetch(server.url, tmp_path, "2026-02-19", **keys | {"id": "OTHER"}).array.sizes["init"] == 12
    assert {file["sha256"] for file in runs.files} <= hashes_in_use(Store(tmp_path / "store"))
    renamed = fetch(server.url, tmp_path, "2026-02-19", **keys | {"id": {"Pecos": "RDBN5"}})
    xr.testing.assert_equal(renamed.array.sel(station="Pecos", drop=True), runs.array)


def test_open_meteo_runs_are_dated_by_the_day_of_the_fetch(server, tmp_path):
    for day in ("2026-10-15", "2026-10-16"):
        layouts.open_meteo(server, day)
        runs = fetch(server.url, tmp_path, day, provider="open-meteo", id="51.8,6.1").array
    np.testing.assert_array_equal(
        runs.sel(lead=1, member=2), layouts.flow(days("2026-10-16", "2026-10-17")) + 2
    )


def test_a_rolling_window_accumulates(tmp_path):
    for first in (0, 2, 4):
        rows = "".join(f"{np.datetime64('2020-01-01') + n * DAY},{n}\n" for n in range(first, first + 4))
        (tmp_path / "latest.csv").write_text(f"date,flow\n{rows}")
        whole = fetch("latest.csv", tmp_path, accumulate=True).array
    assert whole.values.tolist() == list(range(8))


def test_a_date_template_asks_for_missing_and_recent_files_and_resumes(server, tmp_path):
    url = server.url + "/{YYYY}/rain_{YYYYMM}.csv"
    for month in months("2020-01", "2020-10"):
        rows = "".join(f"{day},1\n" for day in days(month, month + 27 * DAY))
        server.routes[f"/2020/rain_{month.item():%Y%m}.csv"] = f"date,rain\n{rows}".encode()
    june = server.routes["/2020/rain_202006.csv"]
    server.routes["/2020/rain_202006.csv"] = lambda request: (503, {}, b"")
    with pytest.raises(NilometerError, match=r"rain_202006\.csv: the server answered 503"):
        fetch(url, tmp_path, "2020-11-02", since=2020)  # half a record is not put to use
    server.routes["/2020/rain_202006.csv"] = june
    for expected in (["06", "07", "08", "09", "10", "11"], ["09", "10", "11"]):
        server.requests.clear()
        assert fetch(url, tmp_path, "2020-11-02", since=2020).array.count() == 280
        assert [request.path[-6:-4] for request in server.requests] == expected


def test_a_file_that_is_lost_from_the_archive_is_fetched_again(server, tmp_path):
    url, server.routes["/t.csv"] = f"{server.url}/t.csv", table(RECORD)
    Store(tmp_path / "store").inputs.path(fetch(url, tmp_path).files[0]["sha256"]).write_bytes(b"rot")
    assert fetch(url, tmp_path).array.values.tolist() == RECORD.tolist()


def test_offline_asks_nobody(server, tmp_path):
    url, server.routes["/t.csv"] = f"{server.url}/t.csv", table(RECORD)
    files, store = fetch(url, tmp_path).files, Store(tmp_path / "store")
    assert (
        Fetcher({"it": source_at(url, tmp_path)}, store, installed(), offline=True).fetch("it").files == files
    )
    assert len(server.requests) == 1


def test_gpccs_analysis_replaces_its_first_guess_and_a_month_of_zeros_is_refused(server, tmp_path):
    keys, january = {"provider": "gpcc", "region": [35, 0, 37, 2]}, months("2025-01", "2025-01")
    layouts.gpcc(server, [(2016, 2020), (2021, 2024)], [])
    server.routes["/first_guess/2025/first_guess_monthly_2025_01.nc.gz"] = layouts.gpcc_file(january, "p", 2)
    guessed = fetch(server.url, tmp_path, "2025-02-15", **keys).array
    server.routes[layouts.gpcc_path("2025_01")] = layouts.gpcc_file(january, factor=0)
    assert "2025-01-01 is zero throughout" in fetch(server.url, tmp_path, "2025-03-15", **keys).stale
    server.routes[layouts.gpcc_path("2025_01")] = layouts.gpcc_file(january)
    final = fetch(server.url, tmp_path, "2025-03-16", **keys)
    np.testing.assert_allclose(final.array[-1], guessed[-1] / 2)
    assert (final.stale, "4 past value(s)" in final.revision) == ("", True)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"provider": "usgz"}, "Did you mean 'usgs'"),
        ({"provider": "usgs"}, "'id' is missing"),
        ({"provider": "usgs", "id": 1646500}, "put it in quotes"),
        ({"provider": "ghcn-daily", "id": "Central Park"}, "give ids like"),
        ({"provider": "gpcc", "resolutoin": 1}, "Did you mean 'resolution'"),
        ({"provider": "fews", "id": "A", "parameter": "Q"}, "'url' is missing"),
        ({"url": "{YYYY}.csv"}, "needs `since`"),
    ],
)
def test_a_wrong_table_is_named_with_its_mend(tmp_path, table, words):
    with pytest.raises(NilometerError, match=words):
        Source.of(table, installed(), tmp_path, "[sources.it]")


def test_an_absent_extra_is_named(server, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pydap.parsers.dds", None)
    with pytest.raises(NilometerError, match="pip install pydap"):
        fetch(server.url, tmp_path, provider="psl-cmap")


def test_the_manuals_provider_works_as_a_plugin(server, tmp_path, request):
    manual = (request.config.rootpath / "docs/sources.md").read_text("utf-8")
    (plugin := tmp_path / "works.py").write_text(manual.partition("```python")[2].partition("```")[0])
    server.routes["/A/archive.csv"] = b"date,q\n2020-01-01,1\n2020-01-02,2\n"
    server.routes["/A/recent.csv"] = b"date,q\n2020-01-02,3\n2020-01-03,4\n"
    registry = Registry([plugin])
    source = Source.of({"provider": "waterworks", "id": "A", "url": server.url}, registry, tmp_path, "")
    array = Fetcher({"it": source}, Store(tmp_path / "store"), registry).fetch("it").array
    assert (array.values.tolist(), array.attrs["units"], source.terms) == ([1, 3, 4], "m3/s", "CC BY 4.0")


@pytest.mark.system
class TestGrids:
    def test_opendap_asks_for_the_region_alone_in_small_slices_that_avoid_the_seam(
        self, server, tmp_path, monkeypatch
    ):
        monkeypatch.setattr("nilometer_plugins.providers._opendap.MOST_BYTES", 100)
        dates = months("2025-09", "2026-08")
        layouts.psl(server, tmp_path, CMAP, "precip", "mm/day", dates, 1 + np.arange(12))
        rain = fetch(server.url, tmp_path, "2026-10-01", provider="psl-cmap", region=[-11, 44, 6, 48]).array
        assert (rain["lon"].values.tolist(), rain["lat"].values.tolist()) == ([-10, -5, 0, 5], [45, 47.5])
        np.testing.assert_allclose(
            rain[:, 0], 1 + np.arange(12)[:, None] + [0.35, 0.355, 0, 0.005], rtol=1e-6
        )
        slices = [each.raw_query for each in server.requests if "precip%5B" in each.raw_query]
        assert {each.rpartition("%5B")[2] for each in slices} == {"0:1:1%5D", "70:1:71%5D"}
        assert len(slices) == 6

    def test_a_region_within_one_cell_gives_that_cell(self, server, tmp_path):
        layouts.psl(server, tmp_path, CMAP, "precip", "mm/day", months("2026-07", "2026-08"), [1, 2])
        rain = fetch(
            server.url, tmp_path, "2026-10-01", provider="psl-cmap", region=[11, 46.5, 11.5, 47]
        ).array
        assert (rain["lon"].item(), rain["lat"].item()) == (10, 47.5)

    def test_opendaps_silent_zeros_are_refused(self, server, tmp_path):
        dates, keys = months("2026-01", "2026-08"), {"provider": "psl-gistemp", "region": [4, 44, 11, 48]}
        path = "gistemp/combined/1200km/air.2x2.1200.mon.anom.comb.nc"
        layouts.psl(server, tmp_path, path, "air", "degC", dates, np.ones(8))
        layouts.ccsr(server, tmp_path, "COLA-RSMAS/CCSM4", dates)
        server.fault = "zeros"
        with pytest.raises(NilometerError, match="zero throughout"):
            fetch(server.url, tmp_path, "2026-09-01", **keys)
        with pytest.raises(NilometerError, match="nothing but zeros"):
            fetch(server.url, tmp_path, "2026-09-01", provider="nmme-ccsr", models=["CCSM4"])
        server.fault = None
        assert fetch(server.url, tmp_path, "2026-09-01", **keys).array.min() > 1

    def test_ccsr_is_asked_only_for_a_new_start_and_its_totals_are_found_out(self, server, tmp_path):
        keys = {"provider": "nmme-ccsr", "models": ["CCSM4"], "region": [8, 0, 22, 1], "members": True}
        for last in ("2026-03", "2026-04"):
            layouts.ccsr(server, tmp_path, "COLA-RSMAS/CCSM4", months("2025-11", last), totals=True)
            server.requests.clear()
            with pytest.warns(NilometerWarning, match="has the size of mm/month"):
                runs = fetch(
                    server.url, tmp_path, "2026-05-20" if last < "2026-04" else "2026-05-21", **keys
                ).array
        starts = [
            each.raw_query[5:].partition("%5D")[0] for each in server.requests if "pr%5B" in each.raw_query
        ]
        assert starts == ["5:1:5", "0:1:0"]  # the second is the equator's rain
        np.testing.assert_allclose(
            runs.sel(member=2)[3, :, 0, 0, 0], 5.5 * wetness(months("2026-02", "2026-07")), 1e-5
        )

    def test_chirps_sends_only_the_regions_tiles_and_its_final_replaces_the_preliminary(
        self, server, tmp_path
    ):
        keys = {"provider": "chirps", "region": [34.9, -0.1, 35.1, 0.1], "since": "2026-09"}
        server.routes["/prelim/monthly/global/tifs/chirps-v3.0.2026.09.tif"] = layouts.chirps_file(
            tmp_path, 7, "GTiff"
        )
        early = fetch(server.url, tmp_path, "2026-10-05", **keys).array
        whole = server.routes["/monthly/global/cogs/chirps-v3.0.2026.09.cog"] = layouts.chirps_file(
            tmp_path, 9
        )
        server.requests.clear()
        final = fetch(server.url, tmp_path, "2027-06-01", **keys | {"end": "2026-09"}).array
        np.testing.assert_allclose(final, early + 2, rtol=1e-6)
        assert (final.size, final.count()) == (16, 15)
        assert sum(request.sent for request in server.requests if request.status == 206) < len(whole) / 10


def test_a_run_that_comes_without_a_lead_is_flagged_there_and_completed_later(server, tmp_path):
    keys, whole = {"provider": "cnrfc", "id": "FOLC1"}, layouts.cnrfc_file("2026-10-15")
    dates = days("2016-01-01", "2026-10-14")
    gauge = xr.DataArray(layouts.flow(dates), {"time": dates}, attrs={"units": "cfs"})
    for content, flag in ((whole.replace(b"17.0,17.1", b","), Flag.TOO_LITTLE_DATA), (whole, 0)):
        server.routes["/FOLC1_hefs_csv_daily.csv"] = content
        runs = fetch(server.url, tmp_path, "2026-10-15", **keys).array
        issue = nilometer.forecast("raw", observations=gauge, model=runs, horizon=3)
        assert issue["flag"].values.tolist() == [[0, flag, 0]]
    server.routes["/FOLC1_hefs_csv_daily.csv"] = whole[: whole.index(b"2026-10-18")]
    kept = fetch(server.url, tmp_path, "2026-10-15", **keys)
    assert ("run of 2026-10-15 shrank" in kept.stale, kept.array.identical(runs)) == (True, True)
