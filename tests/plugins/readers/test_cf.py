"""netCDF, Zarr and GRIB in many layouts. All the numbers are made up."""
# ruff: noqa: E501 (one case a line)

import netCDF4
import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer import NilometerError, NilometerWarning
from nilometer_plugins.readers.cf import layout
from tests.plugins.readers.test_table import dates

DAYS = {"units": "days since 2000-01-01"}


@pytest.fixture
def read_back(tmp_path):
    def read(variables, coords, variable=None, **options):
        xr.Dataset(variables, coords).to_netcdf(tmp_path / "content")
        return nilometer.read(tmp_path / "content", variable, **options)

    return read


@pytest.mark.parametrize(
    ("stamps", "attrs", "starts", "step"),
    [
        ([15, 45, 75], {"units": "days since 2300-01-01", "calendar": "360_day"}, ["2300-01-01", "2300-02-01", "2300-03-01"], "month"),
        ([29, 59, 89], {**DAYS, "calendar": "360_day"}, ["2000-01-01", "2000-02-01", "2000-03-01"], "month"),
        ([73015.5, 73045], {"units": "days since 1850-1-1", "calendar": "noleap"}, ["2050-01-01", "2050-02-01"], "month"),
        ([58.5, 59.5], {**DAYS, "calendar": "365_day"}, ["2000-02-28", "2000-03-01"], "day"),
        ([0, 365], {"units": "days since 0622-01-01", "calendar": "proleptic_gregorian"}, ["0622-01-01", "0623-01-01"], "year"),
        ([17522904, 17522928], {"units": "hours since 1-1-1 00:00:0.0"}, ["2000-01-01", "2000-01-02"], "day"),
        ([491.5, 492.5], {"units": "months since 1960-01-01", "calendar": "360"}, ["2000-12-01", "2001-01-01"], "month"),
        ([0.5, 1.5], {"units": "years since 1850-01-01"}, ["1850-01-01", "1851-01-01"], "year"),
        ([0, 6], {"units": "hours since 2000-01-01 00:00:00 -06:00"}, ["2000-01-01T06:00:00", "2000-01-01T12:00:00"], "subdaily"),
        ([0, 31], {"units": "days since 2000-01-01 00:00:00 +01:00"}, ["2000-01-01", "2000-02-01"], "month"),
        ([0, 24], {"units": "hours since 2000-01-01T00:00:00+10:00"}, ["2000-01-01", "2000-01-02"], "day"),
        ([0, 1], {"units": "days since 2000/03/05"}, ["2000-03-05", "2000-03-06"], "day"),
        ([0, 1], {"units": "days since 20000305"}, ["2000-03-05", "2000-03-06"], "day"),
        ([200001.5, 200002.5], {"units": "month as %Y%m.%f"}, ["2000-01-01", "2000-02-01"], "month"),
        ([1850.042, 1850.125], {"units": "year A.D."}, ["1850-01-01", "1850-02-01"], "month"),
        ([20000131.5, 20000201.5], {"units": "day as %Y%m%d.%f"}, ["2000-01-31", "2000-02-01"], "day"),
    ],
)  # fmt: skip
def test_times(read_back, stamps, attrs, starts, step):
    array = read_back({"v": ("time", np.arange(len(stamps)))}, {"time": ("time", stamps, attrs)})
    assert (dates(array), array.attrs["step"], array.dtype) == (starts, step, float)


def test_a_360_day_year_is_spread_over_the_real_one(read_back):
    time = ("time", np.arange(360), {"units": "days since 2001-01-01", "calendar": "360_day"})
    with pytest.warns(NilometerWarning, match="360-day"):
        array = read_back({"v": ("time", np.arange(360))}, {"time": time})
    assert (len(array), dates(array)[0], dates(array)[-1]) == (360, "2001-01-01", "2001-12-31")


@pytest.mark.parametrize(
    ("bounds", "starts", "span"),
    [
        ([[0, 31], [31, 60]], ["2000-01-01", "2000-02-01"], None),
        ([[152, 244], [517, 609]], ["2000-06-01", "2001-06-01"], 3),
        ([[152, 182], [517, 547]], ["2000-06-01", "2001-06-01"], 1),
        ([[0.25, 1.25], [1.25, 2.25]], ["2000-01-01", "2000-01-02"], None),
    ],
)
def test_bounds_overrule_stamps_at_the_ends(read_back, bounds, starts, span):
    time = ("time", np.array(bounds)[:, 1], {**DAYS, "bounds": "edges"})
    array = read_back({"v": ("time", [1, 2]), "edges": (("time", "nv"), bounds)}, {"time": time})
    assert (dates(array), array.attrs.get("span")) == (starts, span)


def test_grids_are_sorted_unpacked_and_cleared_of_fills(read_back):
    packed = np.array([[[[10, 20], [-1, 40]]], [[[1, 2], [3, 4]]]], "i2").transpose(1, 0, 2, 3)
    variables = {"t": (("valid_time", "level", "y", "x"), packed, {"scale_factor": 0.5, "_FillValue": -1})}
    coords = {
        "valid_time": ("valid_time", [0], DAYS),
        "level": [850, 500],
        "y": ("y", [5, 4], {"units": "degrees_north"}),
        "x": ("x", [10, 350], {"units": "degrees_east"}),
    }
    with pytest.raises(NilometerError, match=r"'level' \(850, 500\).*`select`"):
        read_back(variables, coords)
    array = read_back(variables, coords, select={"level": 850})
    assert (list(array.lat), list(array.lon)) == ([4, 5], [-10, 10])
    np.testing.assert_array_equal(array[0], [[20, np.nan], [10, 5]])


def test_undeclared_fills_are_missing(read_back):
    values = np.array([1, -9999, 9.96921e36, -99999.99], "f4")
    assert read_back({"v": ("time", values)}, {"time": ("time", range(4), DAYS)}).count() == 1


def test_stations(read_back):
    variables = {
        "q": (("n", "time"), [[1, 2], [3, 4]]),
        "code": ("n", np.array([b"B ", b"A"]), {"cf_role": "timeseries_id"}),
        "latitude": ("n", [50, 51]),
        "longitude": ("n", [6, 7]),
    }
    array = read_back(variables, {"time": ("time", [0, 1], DAYS)})
    assert (array.dims, list(array.station.values), list(array.lat)) == (
        ("time", "station"),
        ["B", "A"],
        [50, 51],
    )
    assert list(read_back(variables, {"time": ("time", [0, 1], DAYS)}, station="A")) == [3, 4]


def test_the_cells_of_a_projected_grid_are_stations(read_back):
    places = {"lat": (("y", "x"), [[1, 2], [3, 4]]), "lon": (("y", "x"), [[5, 6], [7, 8]])}
    array = read_back(
        {"v": (("time", "x", "y"), [[[10, 30], [20, 40]]])}, {"time": ("time", [0], DAYS), **places}
    )
    np.testing.assert_array_equal(array[0], array.lat * 10)


@pytest.mark.parametrize(
    ("lead", "attrs", "options", "leads", "step"),
    [
        ([24, 48], {"units": "hours"}, {}, [1, 2], "day"),
        ([6, 12], {"units": "hours"}, {}, np.array([6, 12], "m8[h]"), "subdaily"),
        ([0.5, 1.5], {"units": "months"}, {}, [0, 1], "month"),
        ([1, 2], {}, {"step": "month", "first_lead": 0}, [0, 1], "month"),
        ([31, 60], {"units": "days"}, {"first_lead": 0}, [0, 1], "month"),
        ([0, 31], {"units": "days"}, {}, [0, 1], "month"),
        ([1, 2], {}, {}, "`step`", None),
        ([31, 60], {"units": "days"}, {}, "`first_lead`", None),
    ],
)
def test_leads(read_back, lead, attrs, options, leads, step):
    variables = {"v": (("number", "step", "time"), np.arange(4).reshape(2, 2, 1))}
    coords = {"time": ("time", [0], DAYS), "step": ("step", lead, attrs)}
    if step is None:
        with pytest.raises(NilometerError, match=leads):
            read_back(variables, coords, **options)
        return
    array = read_back(variables, coords, **options)
    assert (array.dims, array.attrs["step"], array[0, 1, 0]) == (("init", "lead", "member"), step, 1)
    np.testing.assert_array_equal(array.lead, leads)


def test_one_run_with_its_target_times(read_back):
    coords = {"time": ("time", [45, 74], DAYS), "reftime": ((), 7, DAYS)}
    array = read_back({"v": ("time", [1, 2])}, coords)
    assert (dates(array, "init"), list(array.lead), array.attrs["step"]) == (["2000-01-01"], [1, 2], "month")


@pytest.mark.parametrize("file", ["river/archives/lgnn5_hefs_1985.nc", "climate/enso/oni.ascii.txt"])
def test_what_was_read_reads_the_same_once_saved(data, tmp_path, file):
    array = nilometer.read(data / file)
    array.to_netcdf(tmp_path / "saved")
    xr.testing.assert_identical(nilometer.read(tmp_path / "saved"), array)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_file_cut_short_is_refused(tmp_path, read_text, form):
    dataset = xr.Dataset({"v": ("time", np.ones(2000))}, {"time": ("time", np.arange(2000.0), DAYS)})
    dataset[["time", "v"]].to_netcdf(tmp_path / "whole", format=form)
    with pytest.raises(NilometerError, match="cut short"):
        read_text((tmp_path / "whole").read_bytes()[:-800])


def test_a_big_variable_stays_lazy(read_back, monkeypatch):
    monkeypatch.setattr(layout, "LAZY_BYTES", 8)
    coords = {"time": ("time", [1, 0], DAYS), "lat": [5, 4], "lon": [3]}
    array = read_back({"v": (("time", "lat", "lon"), [[[1], [2]], [[-9999], [4]]])}, coords)
    assert array.chunks
    np.testing.assert_array_equal(array[..., 0], [[4, np.nan], [2, 1]])


def grib(sample, messages):
    eccodes = pytest.importorskip("eccodes")
    content = b""
    for keys, value in messages:
        message = eccodes.codes_grib_new_from_samples(sample)
        for key, setting in keys.items():
            eccodes.codes_set(message, key, setting)
        eccodes.codes_set_values(message, np.full(eccodes.codes_get(message, "numberOfPoints"), float(value)))
        content += eccodes.codes_get_message(message)
        eccodes.codes_release(message)
    return content


@pytest.mark.system
def test_grib_analyses_and_forecasts(read_text):
    days = [({"dataDate": 20200101 + i, "dataTime": 0}, 280 + i) for i in range(2)]
    analyses = read_text(grib("regular_ll_sfc_grib2", days))
    assert (dates(analyses), list(analyses[:, 0, 0])) == (["2020-01-01", "2020-01-02"], [280, 281])
    steps = [({"dataDate": 20200101, "dataTime": 0, "step": hours}, hours) for hours in (24, 48)]
    run = read_text(grib("regular_ll_sfc_grib2", steps))
    assert (list(run.lead), list(run[0, :, 0, 0]), run.attrs["units"]) == ([1, 2], [24, 48], "K")


@pytest.mark.system
def test_a_grib_monthly_mean_is_paired_with_its_own_month(read_text):
    seasonal = {"setLocalDefinition": 1, "localDefinitionNumber": 16, "dataTime": 0}
    messages = [
        (
            {
                **seasonal,
                "dataDate": 20200001 + 100 * start,
                "verifyingMonth": 202000 + start + k,
                "forecastMonth": k + 1,
            },
            start + k,
        )
        for start in (1, 2)
        for k in (0, 1)
    ]
    array = read_text(grib("regular_ll_sfc_grib1", messages))
    assert (list(array.lead), array.attrs["step"]) == ([0, 1], "month")
    np.testing.assert_array_equal(array.mean(["lat", "lon"]).squeeze(), [[1, 2], [2, 3]])


@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (np.float32([-99.9, 2]), {}),
        (np.float32([-99, 2]), {"missing": -99.0}),
        (np.float32([-99, 2]), {"missing_value": "-99"}),
        (np.int32([-2147483647, 2]), {}),
        (np.int16([-32767, 20]), {"scale_factor": 0.1}),
        (np.int16([-32767, 20]), {"scale_factor": np.float32(0.1)}),
    ],
)
def test_codes_that_are_not_declared_as_cf_asks(tmp_path, stored, attrs):
    with netCDF4.Dataset(tmp_path / "content", "w") as file:
        file.createDimension("time", 2)
        for name, values, stated in (("time", np.arange(2), DAYS), ("v", stored, {"Units": "mm", **attrs})):
            file.createVariable(name, values.dtype, "time")[:] = values
            file[name].setncatts(stated)
    array = nilometer.read(tmp_path / "content")
    np.testing.assert_array_equal(array, [np.nan, 2])
    assert array.attrs["units"] == "mm"


def test_an_origin_with_the_year_last_is_refused(read_back):
    with pytest.raises(NilometerError, match="YYYY-MM-DD"):
        read_back({"v": ("time", [1, 2])}, {"time": ("time", [0, 1], {"units": "days since 01-02-1950"})})
