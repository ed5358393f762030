"""The readers of what providers serve, on simulated files. Real ones are in tests/ops/reading/test_shared_data.py."""

import json
import re

import numpy as np
import pytest

import nilometer
from nilometer_plugins.api import NilometerError, NilometerWarning
from tests.ops.sources import layouts

RDB = """\
# Two sites
agency_cd\tsite_no\tdatetime\t7_00060_00003\t7_00060_00003_cd\t8_00010_00001
5s\t15s\t20d\t14n\t10s\t14n
USGS\t01000001\t2020-01-01\t12.5\tA\t3
USGS\t01000001\t2020-01-02\tIce\tP\t0
USGS\t01000001\t2020-01-04\t-999999\tP\t1
#
agency_cd\tsite_no\tdatetime\t9_00060_00003
5s\t15s\t20d\t14n
USGS\t01000002\t2020-01-02\t7
"""


@pytest.fixture
def read(tmp_path):
    def saved(content, name="file", **options):
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return nilometer.read(tmp_path / name, **options)

    return saved


def feature(time, value):
    facts = {
        "monitoring_location_id": "USGS-01000001",
        "parameter_code": "00060",
        "unit_of_measure": "ft^3/s",
    }
    return {"properties": facts | {"time": time, "value": value}}


def test_rdb_has_headings_for_each_site_and_words_for_missing_values(read):
    flow = read(RDB, variable="00060")
    np.testing.assert_array_equal(flow.T, [[12.5, np.nan, np.nan, np.nan], [np.nan, 7, np.nan, np.nan]])
    assert flow["station"].values.tolist() == ["01000001", "01000002"]
    assert read(RDB, variable="00010_00001").attrs["units"] == "degC"


def test_usgs_clock_times_become_utc(read):
    rows = "USGS\t1\t2020-11-01 01:30\tEDT\t1\nUSGS\t1\t2020-11-01 01:30\tEST\t2\n"
    flow = read(f"agency_cd\tsite_no\tdatetime\ttz_cd\t7_00060\n{rows}")
    assert flow["time"].values.astype(str).tolist() == ["2020-11-01T05:30:00", "2020-11-01T06:30:00"]


def test_one_page_of_a_usgs_answer_draws_a_warning(read):
    page = {"features": [feature("2020-01-02", None), feature("2020-01-01", "3")], "links": [{"rel": "next"}]}
    with pytest.warns(NilometerWarning, match="one page of a longer answer"):
        np.testing.assert_array_equal(read(page), [3, np.nan])


def test_hefs_reads_alike_in_its_older_wrapper(read):
    events = [
        {"valid_datetime": f"2025-04-01T{hour}:00:00Z", "value": v} for hour, v in ((12, 5), (18, -999))
    ]
    run = {
        "location_id": "A",
        "parameter_id": "QINE",
        "units": "CFS",
        "forecast_datetime": "2025-04-01T12:00:00Z",
    }
    members = [run | {"ensemble_member_index": "1990", "events": events}]
    np.testing.assert_array_equal(read([members]).squeeze(), [5, np.nan])
    assert read({"count": 1, "next": None, "results": members}).identical(read([members]))


def test_a_daily_row_of_cnrfc_is_the_day_before_its_stamp(read):
    runs = read(layouts.cnrfc_file("2026-10-15", ["FOLC1", "FOLC1F"]))
    assert (str(runs["init"].values[0]), runs["lead"].values.tolist()) == ("2026-10-15T00:00:00", [0, 1, 2])
    assert runs.sel(lead=0).values.tolist() == [[[16.0, 16.2], [16.1, 16.3]]]  # the row of the 16th at 12 UTC


def test_cnrfc_reads_alike_from_a_spreadsheet_and_claims_no_other_table(read):
    text = layouts.cnrfc_file("2026-10-15").decode()
    saved = re.sub(r"2026-10-(\d\d) 12:00:00", r"10/\1/2026 12:00", text).replace(",", ";").replace(".", ",")
    assert read(saved).identical(read(text))
    own = read("GMT,flow\n,CFS\n2026-10-15 12:00,1\n2026-10-16 12:00,2\n")
    assert (str(own["time"].values[0])[:10], own.attrs["units"]) == ("2026-10-15", "ft3/s")


def test_open_meteo_lies_along_time_until_its_init_is_given(read):
    daily = {"time": ["2026-10-02", "2026-10-03", "2026-10-04"], "river_discharge": [1, None, 3]}
    place = {"latitude": 51.8, "longitude": 6.1, "daily_units": {"river_discharge": "m³/s"}, "daily": daily}
    np.testing.assert_array_equal(read(place), [1, np.nan, 3])
    runs = read([place, place | {"latitude": 50}], init="2026-10-03")
    assert (runs.dims, runs.sel(lead=1, station="50,6.1").item()) == (("init", "lead", "station"), 3)


def test_gpccs_month_comes_from_the_files_name(read):
    rain = read(
        layouts.gpcc_file(layouts.months("2025-03", "2025-03"), "p"), "monitoring_v2022_10_2025_03.nc.gz"
    )
    assert (str(rain["time"].values[0]), rain.attrs["step"], rain.count()) == (
        "2025-03-01T00:00:00",
        "month",
        63,
    )


def test_a_geotiff_has_its_period_from_its_name_or_an_option(read, tmp_path):
    content = layouts.chirps_file(tmp_path, 100, "GTiff")
    rain = read(content, "chirps-v3.0.2026.08.tif")
    assert (str(rain["time"].values[0])[:10], rain.attrs["step"], rain.attrs["units"]) == (
        "2026-08-01",
        "month",
        "mm",
    )
    assert 100 <= rain.sel(lat=14.975, lon=20.025).item() < 100.5
    assert rain.sel(lat=-0.025, lon=35.025).isnull()
    assert read(content, date="2026-08-03").attrs["step"] == "day"
    with pytest.raises(NilometerError, match="Set `date`"):
        read(content)
    with pytest.raises(NilometerError, match="cut short"):
        read(content[:99_999], date=2026)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (RDB[: RDB.index("Ice") + 1], "line 5 is cut short"),
        (RDB.replace("12.5", "12.5x"), "'12.5x' is not a number"),
        (RDB.replace("2020-01-04", "4 Jan"), "'4 Jan' is not a date"),
        ({"features": [feature("2020-01-01", "1"), feature("2020-01-01", "2")]}, "more than once"),
        (json.dumps({"features": [feature("2020-01-01", "1")]})[:-5], "cut short"),
        (layouts.cnrfc_file("2026-10-15")[:-6], "cut short"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(read, content, words):
    with pytest.raises(NilometerError, match=words):
        read(content)
