"""The layouts of public providers' files. All the numbers and words are made up."""
# ruff: noqa: E501 (one case a line)

import numpy as np
import pytest

from nilometer import NilometerError, NilometerWarning

NAN = np.nan
MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
TWO_DAYS = ["2001-01-01", "2001-01-02"]
TWO_MONTHS = ["2001-01-01", "2001-02-01"]
GHCN = '"STATION","DATE","NAME","PRCP","PRCP_ATTRIBUTES"\n' + "".join(
    f'"XX000000001","2001-01-0{day}","A, B","{{}}",",{flag},S"\n'
    for day, flag in ((1, ""), (2, "G"), (3, ""))
)


def dates(array):
    return [str(each).removesuffix("T00:00:00") for each in array["time"].values]


@pytest.mark.parametrize(
    ("text", "options", "units", "values"),
    [
        ("24-28 TG : warmth in 0.1 &#176;C\n\nDATE, TG\n20010101, 15\n20010102, -25\n", {}, "degC", [1.5, -2.5]),
        ("RH = rain (in 0.1 mm) (-1 for <0.05 mm)\n# STN,YYYYMMDD,RH\n1,20010101,15\n1,20010102,-1\n", {}, "mm", [1.5, 0]),
        ("FF = wind\nRH = rain (in 0.1 mm)\nDATE,FF,RH\n20010101,15,1\n20010102,25,1\n", {"variable": "FF"}, None, [15, 25]),
        (f"RAIN (0.1 mm)\nYYYY,{MONTHS}\n2001,15,25{',' * 10}\n", {}, "mm", [1.5, 2.5]),
        ("Rain (0.1 mm resolution)\nyear,v\n2001,1.5\n2002,2.5\n", {}, None, [1.5, 2.5]),
        ("year,soil (0.1 m)\n2001,1.5\n2002,2.5\n", {}, None, [1.5, 2.5]),
        ("year,Tmax (tenths of degrees C)\n2001,15\n2002,25\n", {}, "degC", [1.5, 2.5]),
        ("year,rain (0.1 mm)\n2001,15\n2002,25\n", {"units": "mm"}, "mm", [1.5, 2.5]),
        ("year,rain (0.1 mm)\n2001,15\n2002,25\n", {"units": "0.1 mm"}, "0.1 mm", [15, 25]),
        ("T2M    Warmth at 2 m (C)\nP    Rain (mm/day)\nYEAR,DOY,T2M,P\n2001,1,9,1.5\n2001,2,9,2.5\n", {"variable": "P"}, "mm/day", [1.5, 2.5]),
        ("# none: -999.000\n# Unit of measure: m³/s\nYYYY-MM-DD;hh:mm; Value\n2001-01-01;--:--; 1.500\n2001-01-02;--:--; -999.000\n", {}, "m3/s", [1.5, NAN]),
        (GHCN.format("   15", "  999", "   25"), {}, "mm", [1.5, NAN, 2.5]),
        (GHCN.format("1.5", "0.0", "2.5"), {}, None, [1.5, 0, 2.5]),
        ("year,v\n2001,-99.999\n2002,-9999.999\n2003,1.5\n", {}, None, [NAN, NAN, 1.5]),
    ],
)  # fmt: skip
def test_units_scales_and_codes(read_text, text, options, units, values):
    array = read_text(text, **options)
    assert array.attrs.get("units") == units
    np.testing.assert_array_equal(array, values)


def test_unusual_codes_do_not_pass_unnoticed(read_text):
    def series(code):
        return read_text("".join(f"{2000 + i},{value}\n" for i, value in enumerate([code, code, *range(30)])))

    with pytest.warns(NilometerWarning, match="-777 is taken for a missing value"):
        assert np.isnan(series(-777)[0])
    with pytest.warns(NilometerWarning, match="-1 is the only negative value, and is kept"):
        assert series(-1)[0] == -1


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("date,v\n2001.09,1\n2001.1,2\n2001.11,3\n", ["2001-09-01", "2001-10-01", "2001-11-01"]),
        ("date,v\n2001001,1\n2001002,2\n", TWO_DAYS),
        ("Time (UTC+01:00),v\n2001-01-01 02:00,1\n2001-01-01 03:00,2\n", ["2001-01-01T01:00:00", "2001-01-01T02:00:00"]),
        ("Unit=m\nTimezone=Etc/GMT-1\nTime_step=h\n\n2001-01-01 02:00,1,\n2001-01-01 03:00,2,\n", ["2001-01-01T01:00:00", "2001-01-01T02:00:00"]),
        ("Unit=m\nCount=2\nTime_step=0,1\nActual_offset=0,0\n\n2001-01-01 00:00,1,\n2001-02-01 00:00,2,\n", TWO_MONTHS),
    ],
)  # fmt: skip
def test_times(read_text, text, times):
    assert dates(read_text(text)) == times


def test_a_local_clock_is_not_taken_for_utc_unnoticed(read_text):
    with pytest.warns(NilometerWarning, match="`timezone`"):
        read_text("Date Time (PST),v\n2001-01-01 02:00,1\n2001-01-01 03:00,2\n")


def test_years_before_the_present_are_refused(read_text):
    with pytest.raises(NilometerError, match="counts years backwards"):
        read_text("Year BP,v\n1000,1\n1001,2\n")


@pytest.mark.parametrize(
    ("period", "rows", "first", "step", "span"),
    [
        ("January-December", "Date,Value,Anomaly\n200112,1,0\n200212,2,0", "2001-01-01", "year", None),
        ("December - February", "Year,Anomaly\n2001,1\n2002,2", "2000-12-01", "month", 3),
        ("July", "Year,Value\n2001,1\n2002,2", "2001-07-01", "month", 1),
        ("3-Month Period", "Date,Value\n200103,1\n200104,2", "2001-01-01", "month", 3),
        ("January-December", "Date,Value\n200103,1\n200104,2", "2001-03-01", "month", None),
    ],
)
def test_climate_at_a_glance_has_its_period_in_the_title(read_text, period, rows, first, step, span):
    array = read_text(f"Somewhere, Rain, {period}\nUnits: Inches\nMissing: -99\n{rows}\n")
    assert (dates(array)[0], array.attrs["step"], array.attrs.get("span")) == (first, step, span)
    assert list(array) == [1, 2]
