import re

import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer_plugins.api import NilometerError

HEAD = "xmlns:cpt=http://iri.columbia.edu/CPT/v10/\ncpt:nfields=1\n"
GRID = HEAD + (
    "cpt:T\t2000-12/2001-02\t2001-12/2002-02\n"
    "cpt:field=rain, cpt:S=2000-10-01T00:00, cpt:T=2000-12/2001-02, cpt:nrow=2, cpt:ncol=2, cpt:row=Y, "
    "cpt:col=X, cpt:units=mm, cpt:missing=-999.\n"
    "\t359.0\t1.0\n5.5\t1.5\t2.5\n4.5\t3.5\t-999.000\n"
    "cpt:S=2001-10-01T00:00, cpt:T=2001-12/2002-02\n"
    "\t359.0\t1.0\n5.5\t5.5\t6.5\n4.5\t7.5\t8.5\n"
)


def table(*dates, tags=""):
    rows = "".join(f"{date}\t{number}\t2\n" for number, date in enumerate(dates))
    return f"cpt:field=v, cpt:nrow={len(dates)}, cpt:ncol=2, cpt:row=T, cpt:col=index{tags}\n\tA\tB\n{rows}"


@pytest.fixture
def read(tmp_path):
    def reading(text, encoding="utf-8", **options):
        (tmp_path / "file.tsv").write_bytes(text.encode(encoding))
        return nilometer.read(tmp_path / "file.tsv", **options)

    return reading


@pytest.mark.parametrize(
    ("name", "period", "units", "span", "lead"),
    [
        ("forecast-CCSM4.T2M", ["2020-05", "2020-05"], "K", 3, 1),
        ("hindcast-CCSM4.T2M", ["2005-05", "2007-05"], "K", 3, 1),
        ("station_CanSIPSIC3.PRCP", ["1981-05", "1995-05"], "mm/day", 4, 1),
        ("station_CanSIPSIC3.PRCP_f2023", ["2023-05", "2023-05"], "mm/day", 4, 1),
        ("SEASONAL_CANCM4I_*", ["1980-05", "2021-05"], "mm/day", 4, 1),
        ("SEASONAL_CPCCMAPURD_*", ["1979-06", "2020-06"], "mm/month", 4, None),
        ("GHCN_Jun_cptv10", ["1960-06", "1995-06"], "inches", 1, None),
        ("station_GHCN.PRCP", ["1981-06", "1995-06"], "mm", 4, None),
    ],
)
def test_a_real_file_has_its_values_dates_and_units(data, name, period, units, span, lead):
    (path,) = data.glob(f"nmme/*/{name}.tsv")
    array = nilometer.read(path)
    assert [str(each)[:7] for each in array[array.dims[0]].values[[0, -1]]] == period
    assert (array.units, array.step, array.span) == (units, "month", span)
    assert (array["lead"].item() if "lead" in array.dims else None) == lead
    lines = [line.split("\t") for line in path.read_text().splitlines()]
    rows = [line for line in lines if re.match(r"\d", line[0])]
    raw = np.array([row[1:] for row in rows], float)
    columns = next(line[1:] for line in lines if not line[0])
    if "station" in array.dims:
        found = array.sel(station=columns)
        for axis, label in (("lon", "cpt:X"), ("lat", "cpt:Y")):
            assert list(found[axis]) == next(list(map(float, line[1:])) for line in lines if line[0] == label)
    else:
        lat = [float(row[0]) for row in rows[: array.sizes["lat"]]]
        found = array.sel(lat=lat, lon=list(map(float, columns)))
    np.testing.assert_array_equal(found.values.reshape(raw.shape), np.where(raw < -99, np.nan, raw))


def test_later_blocks_keep_the_tags_of_the_first(read):
    array = read(GRID)
    assert (list(array["lead"]), array.span, list(array["lon"])) == ([2], 3, [-1, 1])
    np.testing.assert_array_equal(array[:, 0], [[[3.5, np.nan], [1.5, 2.5]], [[7.5, 8.5], [5.5, 6.5]]])


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace("\t", "   "),
        lambda text: text.replace("\n", "\t\t\r\n\r\n"),
        lambda text: re.sub(r"(?m)^(cpt:.*,.*)$", r'"\1"', text).replace("\t", ","),
        lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text).replace("\t", ";"),
        lambda text: text.replace("-999.000", "NaN"),
        lambda text: text.replace("-999.000", ""),
        lambda text: text.replace("7.5", "0.75D+01"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_reads_alike_however_it_was_saved(read, respell, encoding):
    xr.testing.assert_identical(read(respell(GRID), encoding), read(GRID))


@pytest.mark.parametrize(
    ("dates", "first", "step", "span"),
    [
        (["1982", "1983"], "1982-01-01", "year", 1),
        (["1982-01", "1983-01"], "1982-01-01", "month", 1),
        (["1982-11/02", "1983-11/02"], "1982-11-01", "month", 4),
        (["1982-06-01/08-31", "1983-06-01/1983-08-31"], "1982-06-01", "month", 3),
        (["1982-06-03/09", "1982-06-10/16"], "1982-06-03", "day", 7),
    ],
)
def test_periods_are_understood(read, dates, first, step, span):
    array = read(HEAD + table(*dates))
    assert (str(array["time"].values[0])[:10], array.step, array.span) == (first, step, span)


def test_fields_members_and_starts_of_a_table(read):
    dates = "2000-06", "2001-06"
    members = "".join(table(*dates, tags=f", cpt:S=2000-04-01, cpt:M={number}") for number in (1, 2))
    text = HEAD + table(*dates).replace("=v", "=seen") + members
    runs = read(text, variable="v")
    assert dict(runs.sizes) == {"init": 2, "lead": 1, "member": 2, "station": 2}
    assert (str(runs["init"].values[1])[:7], runs["lead"].item()) == ("2001-04", 2)
    assert read(text, variable="seen").dims == ("time", "station")
    with pytest.raises(NilometerError, match="'seen', 'v'"):
        read(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD, "cut short"),
        (GRID.replace("4.5", "298"), "latitudes"),
        (GRID[: GRID.index("cpt:S=2001")], "cut short"),
        (GRID[:-12], "lacks the 2 rows"),
        (GRID[:-5], "line 11 has 1 values"),
        (GRID + "3.5\t1\t2\n", "line 12 is past"),
        (GRID.replace("6.5", "6.5x"), "line 10 has '6.5x'"),
        (GRID.replace("T=2001-12", "T=2001-13"), "not a date"),
        (GRID.replace("T=2001-12/2002-02", "T=2001-12/2002-03"), "different lengths"),
        (GRID.replace("nfields=1", "nfields=1\ncpt:ncats=3"), "probabilities"),
        (HEAD + table("1982", "1982"), "more than once"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(NilometerError, match=cause):
        read(text)
