"""GHCN, the Climate Explorer and the IPCC Atlas, against the files' own bytes."""

import gzip

import numpy as np
import pytest

import nilometer
from nilometer import NilometerError

HEADER = "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"


def saved(tmp_path, text, name="file"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize("station", ["USC00305816", "USW00093134"])
@pytest.mark.parametrize(("element", "units"), [("PRCP", "mm"), ("TMIN", "degC")])
def test_ghcn_daily_gives_tenths_as_units_and_flagged_values_as_missing(data, station, element, units):
    path = data / f"climate/ghcn/{station}.dly"
    expected = {
        f"{line[11:15]}-{line[15:17]}-{day:02d}": int(line[at : at + 5]) / 10
        for line in path.read_text().splitlines()
        if line[17:21] == element
        for day, at in enumerate(range(21, 269, 8), 1)
        if line[at : at + 5] != "-9999" and line[at + 6] == " "
    }
    array = nilometer.read(path, element.lower())
    assert (array.attrs["units"], array.attrs["step"], array["station"].item()) == (units, "day", station)
    known = array.dropna("time")
    assert dict(zip(known["time"].values.astype("M8[D]").astype(str), known.values, strict=True)) == expected


@pytest.mark.parametrize("header", ["", HEADER, f"My station\n\n{HEADER.lower()}"])
def test_ghcn_daily_csv(tmp_path, header):
    rows = [
        "20200228,PRCP,25,,,7,0700",
        "20200228,TMAX,-13,,,7,",
        "20200229,PRCP,999,,X,7,",
        "20200302,PRCP,0,T,,7,",
    ]
    path = saved(tmp_path, header + "".join(f"XXC00000001,{row}\n" for row in rows))
    rain = nilometer.read(path, "PRCP")
    np.testing.assert_array_equal(rain, [2.5, np.nan, np.nan, 0])
    assert rain["time"][1] == np.datetime64("2020-02-29")
    assert nilometer.read(path, "TMAX").item() == -1.3
    with pytest.raises(NilometerError, match="several variables: 'PRCP', 'TMAX'"):
        nilometer.read(path)


def test_ghcn_monthly_and_its_inventory(data):
    lines = (data / "climate/ghcn/Texas.dat").read_text().splitlines()
    array = nilometer.read(data / "climate/ghcn/Texas.dat")
    assert (array.attrs["units"], array.attrs["step"], array.sizes["station"]) == ("degC", "month", 100)
    for line in lines[2::400]:
        stored = np.array(
            [float(line[at : at + 5]) if line[at + 6] == " " else -9999 for at in range(19, 115, 8)]
        )
        found = (
            array.sel(station=line[:11])
            .sel(time=line[11:15])
            .reindex(
                time=np.arange(f"{line[11:15]}-01", f"{int(line[11:15]) + 1}-01", dtype="M8[M]").astype(
                    "M8[s]"
                )
            )
        )
        np.testing.assert_array_equal(found, np.where(stored == -9999, np.nan, stored / 100))
    inventory = nilometer.read(data / "climate/ghcn/Texas.inv")
    assert inventory.attrs["kind"] == "inventory"
    albany = inventory.sel(station="42500410120")
    assert [albany[key].item() for key in ("lat", "lon", "station_name")] == [32.7294, -99.3017, "ALBANY"]
    assert albany == 426.7


def test_a_cut_ghcn_line_is_refused(tmp_path):
    line = "XXM000000012020TAVG" + " 1234  k" * 12
    assert nilometer.read(saved(tmp_path, line)).values.tolist() == [12.34] * 12
    with pytest.raises(NilometerError, match="line 2 is cut short"):
        nilometer.read(saved(tmp_path, f"{line}\n{line.replace('2020', '2021')[:-5]}"))


def test_climate_explorer_decimal_years(data):
    (path,) = (data / "climate/cmip5").glob("*.txt")
    array = nilometer.read(path)
    assert (array.name, array.attrs["units"], array.attrs["step"]) == ("tas", "K", "month")
    assert "ACCESS" not in array.attrs["long_name"]
    np.testing.assert_array_equal(array, np.loadtxt(path)[:, 1])
    np.testing.assert_array_equal(array["time"], np.arange("1860-01", "2101-01", dtype="M8[M]"))


@pytest.mark.parametrize(
    ("rows", "second", "values"),
    [
        (" 2001 1.5-999.9000" + " 2" * 10, "2001-02-01", [1.5, np.nan]),
        ("20010131 1.5\n20010201 3e33", "2001-02-01", [1.5, np.nan]),
        ("2001 1 31 1.5\n2001 2 1 0.2E+01", "2001-02-01", [1.5, 2]),
        ("2001 1.5\n2002 2", "2002-01-01", [1.5, 2]),
    ],
)
def test_climate_explorer_layouts(tmp_path, rows, second, values):
    array = nilometer.read(
        saved(tmp_path, f"# institution :: KNMI Climate Explorer\n# pr [mm/day] rain\n{rows}\n")
    )
    np.testing.assert_array_equal(array[:2], values)
    assert (array["time"].values[1], array.attrs["units"]) == (np.datetime64(second), "mm/day")


def test_atlas_tables_join_by_model_and_time(data):
    folder = data / "climate/cmip6_atlas"
    array = nilometer.read(folder / "CMIP6_MI*")
    assert array.sizes == {"time": 251 * 12, "station": 59}
    assert (array.name, array.attrs["units"], array["model"].item()) == ("tas", "degC", "MIROC6_r1i1p1f1")
    for path in folder.glob("CMIP6_MI*"):
        lines = gzip.decompress(path.read_bytes()).decode().replace('"', "").splitlines()
        names, (date, *cells) = lines[15].split(",")[1:], lines[-5].split(",")
        assert array.sel(time=f"{date}-01", station=names).values.tolist() == list(map(float, cells))
    two = nilometer.read(folder / "CMIP6_I*ssp245*", "med")
    assert two.sizes == {"time": 86 * 12, "model": 2}
