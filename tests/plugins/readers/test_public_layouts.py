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
        (GHCN.format(15, 999, 25).replace('","', '";"'), {}, "mm", [1.5, NAN, 2.5]),
        ("date,name,v\n-,-,mm\n2001-01-01,A,1.5\n2001-01-02,A,2.5\n", {}, "mm", [1.5, 2.5]),
        ("depth,year,v\n#DIV/0!,2001,1.5\n3,2002,2.5\n", {"variable": "v"}, None, [1.5, 2.5]),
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
        ("January-December", '"date";"value"\n200112;1\n200212;2', "2001-01-01", "year", None),
        ("July", "Year,Value\n2001,1\n2002,2", "2001-07-01", "month", 1),
        ("3-Month Period", "Date,Value\n200103,1\n200104,2", "2001-01-01", "month", 3),
        ("January-December", "Date,Value\n200103,1\n200104,2", "2001-03-01", "month", None),
    ],
)
def test_climate_at_a_glance_has_its_period_in_the_title(read_text, period, rows, first, step, span):
    array = read_text(f"Somewhere, Rain, {period}\nUnits: Inches\nMissing: -99\n{rows}\n")
    assert (dates(array)[0], array.attrs["step"], array.attrs.get("span")) == (first, step, span)
    assert list(array) == [1, 2]


NRFA = "station,id,1\ndataType,units,m3/s\ndataType,period,day\ndataType,measurementType,Mean\ndata,first,2001-01-01\ndata,last,2001-01-02\n"
ZONAL = "           24N\nYear Glob NHem SHem\n"


@pytest.mark.parametrize(
    ("text", "variable", "units", "times"),
    [
        (f"{NRFA}2001-01-01,1.5\n2001-01-02,2.5,E\n", None, "m3/s", TWO_DAYS),
        (f"{NRFA}2001-01-01,1.5,300\n2001-01-02,2.5,300\n", "column 2", "m3/s", TWO_DAYS),
        ("Nummer:;123\nEinheit:;[m³/s]\nWerte:\n01.01.2001 00:00:00;1,50\n02.01.2001 00:00:00;2,50\n", None, "m3/s", TWO_DAYS),
        (" 46.8\n 353\nYear Mnth Day Hr\tdayl(s)\tprcp(mm/day)\n2001 01 01 12\t9\t1.5\n2001 01 02 12\t9\t2.5\n", "prcp", "mm/day", TWO_DAYS),
        ("time,latitude,longitude,sst\nUTC,degrees_north,degrees_east,degree_C\n2001-01-01T12:00:00Z,1,2,1.5\n2001-01-02T12:00:00Z,1,2,2.5\n", "sst", "degC", TWO_DAYS),
        ("date,t,q\n#,°C,m³/s\n01.01.2001,9,1.5\n02.01.2001,9,2.5\n", "q", "m3/s", TWO_DAYS),
        ("STAID, SOUID, DATE, TG, Q_TG\n1, 5,20010101, 1.5, 0\n1, 6,20010102, 2.5, 0\n", None, None, TWO_DAYS),
        ("Date,Climate ID,v\n2001-01-01,61,1.5\n2001-01-02,61,2.5\n", None, None, TWO_DAYS),
        ("date,v,site number,site name\n,,0662,TOWN\n2001-01-01,1.5,,\n2001-01-02,2.5,,\n", None, None, TWO_DAYS),
        (" ID,PARAM,Date,Value\nA,1,2001/01/01,1.5\nA,1,2001/01/02,2.5\nA,2,2001/01/03,9\n", "1", None, TWO_DAYS),
        ("POSTE;NOM;AAAAMMJJ;RR\n75;A;20010101;1.5\n75;A;20010102;2.5\n", "RR", None, TWO_DAYS),
        ("Year,Month,Date,Rain\n2001,1,1,1.5\n2001,1,2,2.5\n", None, None, TWO_DAYS),
        (f"Year,Day,{MONTHS}\n2001,1,1.5{',' * 11}\n2001,2,2.5{',' * 11}\n", None, None, TWO_DAYS),
        ("date,time,v\n2001-01-01,0000,1.5\n2001-01-01,0030,2.5\n", None, None, ["2001-01-01", "2001-01-01T00:30:00"]),
        (f"     {MONTHS.replace(',', ' ')} YEAR\n2001 1.5 2.5{' -99.9' * 10} 2.0\n", None, None, TWO_MONTHS),
        ("Yr,Mn,CO2,CO2\n,,,filled\n,,[ppm],[ppm]\n2001,1,9,1.5\n2001,2,9,2.5\n", "CO2 filled", "ppm", TWO_MONTHS),
        ("Year Mo Globe Land NH Land\n2001 1 9 9 9 1.5\n2001 2 9 9 9 2.5\n", "Land #2", None, TWO_MONTHS),
        ("site_no\tparameter_cd\tts_id\tyear_nu\tmonth_nu\tmean_va\n15s\t5s\t3n\t4s\t2s\t12n\n01\t00060\t7\t2001\t1\t1.5\n01\t00060\t7\t2001\t2\t2.5\n", None, None, TWO_MONTHS),
        ("agency_cd,site_no,Date,X_00060_00003,X_00060_00003_cd\nUSGS,01,2001-01-01,1.5,A\nUSGS,01,2001-01-02,2.5,A\n", None, "ft3/s", TWO_DAYS),
        ("# NOAA CO2\n2001 1 1 2001.001 1.5\n2001 1 2 2001.004 2.5\n", None, "ppm", TWO_DAYS),
        ("% Berkeley Earth\n% Date Number, Year, Month, Day, Day of Year, Anomaly\n2001.001 2001 1 1 1 1.5\n2001.004 2001 1 2 2 2.5\n", None, "degC", TWO_DAYS),
        ("% Berkeley Earth\n% Year, Month, Temperature, Anomaly, Failed\n2001 1 9.5 1.5 0\n2001 2 9.5 2.5 0\n", None, "degC", TWO_MONTHS),
        (f"{ZONAL}2001  150    9    9\n\n{ZONAL}2002  250    9    9\n", None, "degC", ["2001-01-01", "2002-01-01"]),
        (f"1850/01 1.500{' 0.100' * 10}\n1850/02 2.500{' 0.100' * 10}\n", None, "degC", ["1850-01-01", "1850-02-01"]),
        (f" 1850 1.500 2.500{' -9.999' * 10} 2.000\n 1850{' 20' * 12}\n", None, "degC", ["1850-01-01", "1850-02-01"]),
        (" Weekly SST data\n\n Week  SST SSTA SST SSTA SST SSTA SST SSTA\n 04JAN2001 20.6-0.1 24.8 0.1 26.5 1.5 28.3-0.3\n 11JAN2001 20.6 0.1 24.8-0.1 26.5 2.5 28.3-0.3\n", None, "degC", ["2001-01-01", "2001-01-08"]),
    ],
)  # fmt: skip
def test_layouts(read_text, text, variable, units, times):
    array = read_text(text, variable)
    assert (list(array.values), array.attrs.get("units"), dates(array)) == ([1.5, 2.5], units, times)


def test_one_of_several_tables_is_chosen_by_number(read_text):
    text = "Anomaly\nyear,v\n2001,1\n2002,2\nStandardised\nyear,v\n2001,3\n2002,4\n"
    assert [list(read_text(text, table=number)) for number in (1, 2)] == [[1, 2], [3, 4]]
    with pytest.raises(NilometerError, match=r"holds 2 tables.*`table`"):
        read_text(text)
    with pytest.raises(NilometerError, match="no table 3"):
        read_text(text, table=3)


def test_two_parameters_do_not_join_into_one_series(read_text):
    with pytest.raises(NilometerError, match="several variables: '1', '2'"):
        read_text("PARAM,Date,Value\n1,2001/01/01,150\n2,2001/01/02,1.5\n", "Value")


@pytest.mark.parametrize(
    "text", ["Day,2001,2002,2003\n32,1,3,5\n33,2,4,\n", "Month,Day,2001,2002,2003\n2,1,1,3,5\n2,2,2,4,\n"]
)
def test_days_by_years(read_text, text):
    array = read_text(text)
    assert (list(array), dates(array)[1:3]) == ([1, 2, 3, 4, 5], ["2001-02-02", "2002-02-01"])


def test_a_column_is_not_set_aside_for_its_name_alone(read_text):
    text = "Date,Upper Basin,Delta,upper bound\n2001-01-01,1,2,3\n2001-01-02,1,2,3\n"
    assert list(read_text(text, columns="stations").station) == ["Upper Basin", "Delta"]
    assert list(read_text("Date,Elevation (ft),Storage\n2001-01-01,1,5\n2001-01-02,2,6\n", "Elevation")) == [
        1,
        2,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"year,{','.join(map(str, range(1, 37)))}\n2001{',1.5' * 36}\n", "cannot be months"),
        ("year,doy,v\n2001,365,1\n2001,366,2\n", "day 366 of 2001"),
        ("# year_nu  Water year\nyear_nu\tmean_va\n2001\t1\n2002\t2\n", "`first_month`"),
    ],
)
def test_periods_that_are_not_what_they_seem(read_text, text, message):
    with pytest.raises(NilometerError, match=message):
        read_text(text)


def test_a_turned_table_keeps_its_notes(read_text):
    array = read_text("Units: mm\nMissing: -88\nplace,2001,2002,2003\nA,1,-88,3\n")
    assert (array.attrs["units"], array.count()) == ("mm", 2)


def test_dates_under_day_stay_dates(read_text):
    array = read_text("Day,1981,1982,1983\n2001-01-01,1,2,3\n2001-01-02,1,2,3\n", columns="members")
    assert dates(array) == TWO_DAYS
