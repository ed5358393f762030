"""Tables in many layouts. All the numbers are made up."""
# ruff: noqa: E501 (one case a line)

import datetime as dt
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from nilometer import NilometerError, NilometerWarning
from nilometer_plugins.readers.table import cells

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
TWELVE = " ".join(f"{month}.5" for month in range(1, 13))
NAN = np.nan


def dates(array, dim="time"):
    return [str(each).removesuffix("T00:00:00") for each in array[dim].values]


@settings(
    max_examples=120, phases=[Phase.generate], suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(
    values=st.lists(
        st.none() | st.integers(-800, 900_000).filter(lambda n: "999" not in str(n)), min_size=14, max_size=30
    ).filter(any),
    start=st.dates(dt.date(1700, 1, 1), dt.date(2290, 1, 1)),
    spelling=st.sampled_from(
        ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%Y", "%B %d, %Y", "%Y/%m/%d 00:00"]
    ),
    separator=st.sampled_from([",", ";", "\t", "|", " ; ", "   "]),
    decimal=st.sampled_from(".,"),
    missing=st.sampled_from(["", "NA", "nan", "***", "-999", "-9999.0", "-99.99", "#N/A", "--"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(
        ["", "Température, 1991-2020\n\n", "# by date\n", "Gauge 12\nData as of 2024-01-02\n"]
    ),
    footer=st.sampled_from(["", "\n", "\n\nSource: made up, 2024"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    backwards=st.booleans(),
)
def test_any_spelling_reads_like_the_clean_file(
    read_text,
    values,
    start,
    spelling,
    separator,
    decimal,
    missing,
    encoding,
    newline,
    title,
    footer,
    case,
    backwards,
):
    days = [start + dt.timedelta(i) for i in range(len(values))]
    rows = [
        [f"{day:{spelling}}", missing if value is None else f"{value / 100:.2f}".replace(".", decimal)]
        for day, value in zip(days, values, strict=True)
    ]
    rows = [[case("date"), case("temp (°C)")], *(rows[::-1] if backwards else rows)]
    unsafe = separator.strip() or " "
    lines = [separator.join(f'"{cell}"' if unsafe in cell else cell for cell in row) for row in rows]
    array = read_text((title + "\n".join(lines) + footer).replace("\n", newline).encode(encoding))
    assert dates(array) == [str(day) for day in days]
    np.testing.assert_array_equal(array, [NAN if value is None else value / 100 for value in values])
    assert (array.name, array.attrs["units"], array.attrs["step"]) == (case("temp"), "degC", "day")


@pytest.mark.parametrize(
    ("text", "options", "times", "values"),
    [
        ("1950 1 0.5\n1950 2 0.7\n", {}, ["1950-01-01", "1950-02-01"], [0.5, 0.7]),
        ("01234567 1980 01 01 6.5 A\n01234567 1980 01 02 -999.00 M\n", {}, ["1980-01-01", "1980-01-02"], [6.5, NAN]),
        ("date;v\n2020-01-01;-9999.0\n2020-01-02;1,5\n", {}, ["2020-01-01", "2020-01-02"], [NAN, 1.5]),
        ("date time v\n2020-01-01 00:00 1,5\n2020-01-02 00:00 2,5\n", {}, ["2020-01-01", "2020-01-02"], [1.5, 2.5]),
        ("date ; v\nMay 1, 2020 ; NA\nMay 2, 2020 ; NA\nMay 3, 2020 ; NA\nMay 4, 2020 ; 1\n", {}, [f"2020-05-0{d}" for d in "1234"], [NAN] * 3 + [1]),
        ("Date,v\n185001,1\n185002,2\n", {}, ["1850-01-01", "1850-02-01"], [1, 2]),
        ("time,v\n1959.042,1\n1959.125,2\n", {}, ["1959-01-01", "1959-02-01"], [1, 2]),
        ('"","time","v"\n"1",1959.9167,1\n"2",1960,2\n', {}, ["1959-12-01", "1960-01-01"], [1, 2]),
        ("year,v\n622,1\n2300,2\n", {}, ["0622-01-01", "2300-01-01"], [1, 2]),
        ("YEAR,DOY,v\n2020,60,1\n2020,61,2\n", {}, ["2020-02-29", "2020-03-01"], [1, 2]),
        ("date,v\n43831,1\n43832,2\n", {}, ["2020-01-01", "2020-01-02"], [1, 2]),
        ("Datum;v\nMärz 2020;1.234,5\nApril 2020;2\n", {}, ["2020-03-01", "2020-04-01"], [1234.5, 2]),
        ('date,v\n2020-01-31,"1,234.5"\n2020-02-29,"2,000"\n', {}, ["2020-01-01", "2020-02-01"], [1234.5, 2000]),
        ("date,v\n03/04/2020,1\n04/04/2020,2\n", {"date_order": "dmy"}, ["2020-04-03", "2020-04-04"], [1, 2]),
        ("date,v\nDec-99,1\nJan-00,2\n", {"earliest_year": 1950}, ["1999-12-01", "2000-01-01"], [1, 2]),
        ("date,v\n2020|060,1\n2020|061,2\n", {"date_format": "%Y|%j", "separator": ","}, ["2020-02-29", "2020-03-01"], [1, 2]),
        ("year,v\n2001-02,1\n2002-03,2\n", {"first_month": 10}, ["2001-10-01", "2002-10-01"], [1, 2]),
        ("WY,month,v\n2001,12,1\n2001,1,2\n", {"first_month": 10, "water_year": "end"}, ["2000-12-01", "2001-01-01"], [1, 2]),
        ("date time v\n2020-01-01 23:00 1\n2020-01-01 24:00 2\n", {}, ["2020-01-01T23:00:00", "2020-01-02"], [1, 2]),
        ("t,v\n2020-07-01T01:00+02:00,1\n2020-07-01T02:00+02:00,2\n", {}, ["2020-06-30T23:00:00", "2020-07-01"], [1, 2]),
        ("t,v\n2020-07-01T00:00+02:00,1\n2020-07-02T00:00+02:00,2\n", {}, ["2020-07-01", "2020-07-02"], [1, 2]),
        ("t,v\n7/13/2020 12:00 AM,1\n7/13/2020 1:00 PM,2\n", {"timezone": "Europe/Athens"}, ["2020-07-12T21:00:00", "2020-07-13T10:00:00"], [1, 2]),
        ("date,v\n2020-01-01,1\n2020-01-01,1\n2020-01-02,2\n", {}, ["2020-01-01", "2020-01-02"], [1, 2]),
        ("date,v\n2020-01-01,1\n2020-01-01,3\n2020-01-02,5\n", {"duplicates": "mean"}, ["2020-01-01", "2020-01-02"], [2, 5]),
        ("date,v\n2020-01-01,Ice\n2020-01-02,-1\n2020-01-03,4\n", {"missing": ["Ice", -1]}, ["2020-01-01", "2020-01-02", "2020-01-03"], [NAN, NAN, 4]),
        ("Missing: -88\nyear,v,unc\n2001,-88,1\n2002,2,1\nTotal,2,2\n", {}, ["2001-01-01", "2002-01-01"], [NAN, 2]),
        ("RR : rain in 0.1 mm\n\nDATE, RR\n20200101, 15\n20200102, -9999\n", {}, ["2020-01-01", "2020-01-02"], [1.5, NAN]),
        ("year    a     b\n2001  1.5   2.5\n2002        3.5\n2003  1.0   4.5*\n", {"variable": "b"}, ["2001-01-01", "2002-01-01", "2003-01-01"], [2.5, 3.5, 4.5]),
        ("date,element,value\n2020-01-01,rain,1\n2020-01-01,snow,7\n2020-01-02,rain,2\n", {"variable": "RAIN"}, ["2020-01-01", "2020-01-02"], [1, 2]),
        ("YR MON NINO3 ANOM NINO3.4 ANOM\n1982 1 25.8 0.1 26.6 0.3\n1982 2 26.2 0.2 26.5 0.4\n", {}, ["1982-01-01", "1982-02-01"], [0.3, 0.4]),
        (" YR MON TOTAL ClimAdjust ANOM\n1949 12 25.0 26.5 -1.5\n1950 1 24.5 26.1 -1.6\n", {}, ["1949-12-01", "1950-01-01"], [-1.5, -1.6]),
        ("% Berkeley Earth\n 1850 1 -0.7 0.4 NaN\n 1850 2 -0.2 0.4 NaN\n\n% water\n 1850 1 -0.6 0.4 NaN\n", {}, ["1850-01-01", "1850-02-01"], [-0.7, -0.2]),
        ("Unit=mm\nCount=2\nTime_step=1440,0\nActual_offset=0,0\nInterval_type=sum\n\n2020-01-02 08:00,1,\n2020-01-03 08:00,2,X\n", {}, ["2020-01-01", "2020-01-02"], [1, 2]),
        ("Unit=m\nTimezone=EET (UTC+0200)\nTime_step=10min\n\n2020-01-02 08:00,1,\n2020-01-02 08:10,,\n", {}, ["2020-01-02T06:00:00", "2020-01-02T06:10:00"], [1, NAN]),
    ],
)  # fmt: skip
def test_series(read_text, text, options, times, values):
    array = read_text(text, **options)
    assert dates(array) == times
    np.testing.assert_array_equal(array, values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,v\n03/04/2020,1\n04/05/2020,2\n", "line 2.*`date_order`"),
        ("date,v\n13/04/20,1\n14/04/20,2\n", "`earliest_year`"),
        ("date,a,b\n2020-01-01,1,2\n", "'a', 'b'.*`variable`.*`columns`"),
        ("date,v\n2020-01-01,1\n2020-01-01,2\n", r"2020-01-01 .*\(1 and 2\).*`duplicates`"),
        ("date;v\n2020-01-01;1.234\n2020-01-02;987\n", "`decimal`"),
        ('date,v\n2020-01-01,"1,234"\n', "`decimal`"),
        ("date;v\n2020-01-01;1,5\n2020-01-02;2.5\n", "line 3.*`decimal`"),
        ("date,v\n2020-01-01,1,5\n2020-01-02,2,5\n", "line 2 has more cells"),
        ("date,v\n2020-01-01,1\n\n2020-01-02,<0.1\n", "line 4.*`missing`"),
        ("date,v,unc\n2020-01-01,(1.5),1\n2020-01-02,2,1\n2020-01-03,(3),1\n", "line 2.*not a number"),
        ("date,v,unc\n2020-01-01,,1\n2020-01-02,,1\n", "every value of 'v' is missing"),
        ("date,v\n2021-02-28,1\n2021-02-29,2\n", "line 3.*not a day"),
        ("date,v\nn/a,1\n2021-02-28,2\n2021-03-01,2\n", "line 2 .*in place of a date"),
        ("date,v\n2021-02-27,1\n#REF!,2\n2021-03-01,2\n", "line 3 .*in place of a date"),
        ("date,v\n2021-02-27,1\nx2021-02-28,2\n", "line 3 .*in place of a date"),
        ("date,rain\n2021-02-27,1\ndate,snow\n2021-03-01,2\n", "line 3 starts a second table"),
        ("year a b\n2001 1 2\n2002 33\n2003 1 2\n", "line 3 has 2 cells"),
        ("water year,v\n2001,1\n2002,2\n", "`first_month`"),
        (f"year {' '.join(MONTHS[9:] + MONTHS[:9])}\n2001 {TWELVE}\n", "`water_year`"),
        ("date,v,unit\n2020-01-01,1,cfs\n2020-01-02,2,m3/s\n", "different units"),
        ("init,lead,v\n2020-01-01,1,1\n2020-01-01,2,2\n", "`step`"),
        ("Count=3\nUnit=mm\nTime_step=1D\n\n2020-01-01 00:00,1,\n", "counts 3 records"),
        ("date,v\n", "no rows"),
        ("Service unavailable, try again in 30 seconds.\n", "no rows"),
    ],
)
def test_doubt_gives_a_message_not_a_guess(read_text, text, message):
    with pytest.raises(NilometerError, match=message):
        read_text(text)


def test_first_days_of_months_need_no_date_order(read_text):
    text = "".join(f"01/{month:02}/{year},{month}\n" for year in (2001, 2002) for month in range(1, 13))
    assert dates(read_text(text))[:2] == ["2001-01-01", "2001-02-01"]


@pytest.mark.parametrize(
    "text",
    [
        f"Year {' '.join(MONTHS)} Annual\n2001 {TWELVE} 99\n2002 13.5{' -99.9' * 12}\n",
        f"     {' '.join(MONTHS)}\n2001 {TWELVE}\n2002 13.5\n",
        f"2001 {TWELVE}\n2002 13.5{'-999.9' * 11}\n",
        f"year {' '.join(map(str, range(1, 13)))}\n2001 {TWELVE}\n2002 13.5{' NA' * 11}\n",
        "month,2000,2001,2002\nJan,,1.5,13.5\n"
        + "".join(f"{m},,{i}.5,\n" for i, m in enumerate(MONTHS[1:], 2)),
    ],
)
def test_years_by_months(read_text, text):
    array = read_text(text)
    assert (dates(array)[0], dates(array)[-1]) == ("2001-01-01", "2002-01-01")
    np.testing.assert_array_equal(array, np.arange(1, 14) + 0.5)


def test_water_years_by_months(read_text):
    heading = f"year {' '.join(MONTHS[9:] + MONTHS[:9])}\n"
    for array in (
        read_text(f"{heading}2000/01 {TWELVE}"),
        read_text(f"{heading}2001 {TWELVE}", water_year="end"),
    ):
        assert (dates(array)[0], array.sel(time="2001-01-01")) == ("2000-10-01", 4.5)


def test_months_by_days(read_text):
    days = ",".join(map(str, range(1, 32)))
    array = read_text(f"year,month,{days}\n2021,2,{days[: days.index(',29')]},,,\n2021,3,{days}\n")
    np.testing.assert_array_equal(array, array.time.dt.day)
    assert len(array) == 59


def test_one_month_of_each_year_is_not_the_year(read_text):
    array = read_text("year,month,v\n2001,6,1\n2002,6,2\n")
    assert (array.attrs["step"], array.attrs["span"], dates(array)[0]) == ("month", 1, "2001-06-01")


def test_twelve_months_without_a_year_are_a_climatology(read_text):
    array = read_text("month,rain\n" + "".join(f"{month},{i}\n" for i, month in enumerate(MONTHS)))
    assert (array.attrs["kind"], array.sel(month=3)) == ("climatology", 2)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("site,date,q\n007,2020-01-01,1\nB,2020-01-01,2\n007,2020-01-02,3\nB,2020-01-02,4\n", {}),
        (
            "x,date,q\n007,2020-01-01,1\nB,2020-01-01,2\n007,2020-01-02,3\nB,2020-01-02,4\n",
            {"station_column": "x"},
        ),
        ("date,007,B\n2020-01-01,1,2\n2020-01-02,3,4\n", {"columns": "stations"}),
        ("date,007,B,C\n2020-01-01,1,2,0\n2020-01-02,3,4,0\n", {"station": ["007", "b"]}),
        (
            "ID,007,B\nLON,36.1,37.2\nLAT,-1.5,-2.5\nDAILY/ELEV,1200,1300\n20200101,1,2\n20200102,3,4\n20200103,5,6",
            {},
        ),
        ("station,2020-01-01,2020-01-02,2020-01-03\n007,1,3,5\nB,2,4,6\n", {}),
    ],
)
def test_stations(read_text, text, options):
    array = read_text(text, **options)
    assert (array.dims, list(array.station.values)) == (("time", "station"), ["007", "B"])
    np.testing.assert_array_equal(array[:2], [[1, 2], [3, 4]])


def test_places(read_text):
    stations = read_text("station,lat,lon,year,v\nB,5,6,2001,1\nA,3,4,2001,2\nB,5,6,2002,3\n")
    assert (stations.sel(station="A").lat, stations.sel(station="A").lon) == (3, 4)
    grid = read_text("year,lat,lon,v\n2001,5,350,1\n2001,5,10,2\n2001,4,350,3\n2001,4,10,4\n")
    assert (grid.dims, grid.sel(lat=4, lon=-10).item()) == (("time", "lat", "lon"), 3)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("init,lead_days,m1,m2\n2020-01-05,1,1,2\n2020-01-05,2,3,4\n", {}),
        ("issue date,valid date,1,2\n2020-01-05,2020-01-06,1,2\n2020-01-05,2020-01-07,3,4\n", {}),
        ("init,member,day1,day2\n2020-01-05,1,1,3\n2020-01-05,2,2,4\n", {}),
        (
            "date,lead (h),member,q\n2020-01-05,24,1,1\n2020-01-05,24,2,2\n2020-01-05,48,1,3\n2020-01-05,48,2,4\n",
            {},
        ),
        ("date,ens_1,ens_2\n2020-01-06,1,2\n2020-01-07,3,4\n", {"init": "2020-01-05"}),
        ("member,2020-01-06,2020-01-07,2020-01-08\n1,1,3,5\n2,2,4,6\n", {"init": dt.date(2020, 1, 5)}),
    ],
)
def test_ensembles(read_text, text, options):
    array = read_text(text, **options)
    assert (array.dims, array.attrs["step"], dates(array, "init")) == (
        ("init", "lead", "member"),
        "day",
        ["2020-01-05"],
    )
    np.testing.assert_array_equal(array.sel(lead=[1, 2], member=[1, 2])[0], [[1, 2], [3, 4]])


def test_leads_in_months_and_hours(read_text):
    monthly = read_text("init,target,v\n2020-11-08,2020-12,1\n2020-11-08,2021-01,2\n")
    assert (dates(monthly, "init"), list(monthly.lead), monthly.attrs["step"]) == (
        ["2020-11-01"],
        [1, 2],
        "month",
    )
    hourly = read_text("init,lead_hours,v\n2020-01-01 12:00,6,1\n2020-01-01 12:00,12,2\n")
    assert (dates(hourly, "init"), hourly.lead.values[0]) == (["2020-01-01T12:00:00"], np.timedelta64(6, "h"))


def test_a_code_that_could_be_real_counts_only_far_from_the_rest(read_text):
    def series(*values):
        return read_text("".join(f"{2000 + i},{value}\n" for i, value in enumerate(values)))

    assert series(8000, 9999, 7000, 6000)[1] == 9999
    assert series(-3.5, -9.9, 2.5, 4.5)[1] == -9.9
    with pytest.warns(NilometerWarning, match="9999 is taken for a missing value"):
        assert np.isnan(series(80, 9999, 70, 60)[1])


def test_weekly_values_are_not_taken_for_days_unnoticed(read_text):
    with pytest.warns(NilometerWarning, match="7 days or more apart"):
        read_text("".join(f"2020-01-{day:02},1\n" for day in (1, 8, 15, 22)))


def test_annual_peaks_are_not_taken_for_months_unnoticed(read_text):
    with pytest.warns(NilometerWarning, match="each is taken for a single month"):
        read_text("date,peak\n2001-03-14,1\n2002-01-20,2\n2002-12-25,3\n2004-04-17,4\n2005-02-13,5\n")


def test_a_code_page_can_be_named(read_text):
    assert read_text("Έτος;Βροχή\n2001;1,5\n2002;2\n".encode("cp1253"), encoding="cp1253").name == "Βροχή"


def test_rows_saved_in_two_encodings_are_of_one_station(read_text):
    content = "station,year,v\nKöln,2001,1\n".encode() + "Köln,2002,2\n".encode("cp1252")
    assert list(read_text(content, station="Köln")) == [1, 2]


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def test_workbooks(read_text):
    days = [dt.datetime(2020, 4, day) for day in (3, 4, 5)]
    table = [["Made-up flows"], [], [None, "Date", "Flow\n(cfs)"]]
    table += [[None, day, value] for day, value in zip(days, [1.234, "#N/A", 987], strict=True)]
    array = read_text(workbook(notes=[["Read me"]], flows=table))
    assert (dates(array)[0], array.attrs["units"]) == ("2020-04-03", "ft3/s")
    np.testing.assert_array_equal(array, [1.234, NAN, 987])
    both = workbook(flows=table, rain=[["year", "rain"], [2001, 5], [2002, 6]])
    assert list(read_text(both, sheet="Rain")) == [5, 6]
    with pytest.raises(NilometerError, match="`sheet` to one of: 'flows', 'rain'"):
        read_text(both)


def test_too_many_cells_are_refused(read_text, monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELLS", 10)
    with pytest.raises(NilometerError, match="limit of 10 cells"):
        read_text("".join(f"{year},1\n" for year in range(2000, 2010)))
