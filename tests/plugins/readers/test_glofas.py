import netCDF4
import numpy as np
import pytest
import xarray as xr

import nilometer

DAY = np.timedelta64(1, "D")
DAYS = np.datetime64("2024-03-01", "s") + np.arange(3) * DAY
ISSUED = {"standard_name": "forecast_reference_time"}


@pytest.mark.parametrize("station", ["G0518", "G0554"])
@pytest.mark.parametrize("kind", ["ERA5_v2.1_river_discharge_reanalysis", "v2.2_river_discharge_reforecast"])
def test_a_real_file_has_each_mean_on_the_day_before_its_valid_time(data, kind, station):
    path = data / f"river/archives/GloFAS-{kind}_{station}.nc"
    array = nilometer.read(path)
    with netCDF4.Dataset(path) as raw:
        ends = np.array(
            netCDF4.num2date(raw["valid_time"][:], raw["valid_time"].units, only_use_cftime_datetimes=False),
            "M8[s]",
        )
        values = raw["dis24"][:].filled(np.nan)
    if "reforecast" in kind:
        assert array["lead"].values.tolist() == [*range(10), 11, 13, 15, 17, 19, 24, 29]
        starts, array = (
            array["init"].values[:, None] + array["lead"].values * DAY,
            array.transpose("member", ...),
        )
    else:
        starts = array["time"].values
    np.testing.assert_array_equal(starts + DAY, ends)
    np.testing.assert_array_equal(array, values)
    assert (array.units, array.attrs["step"]) == ("m3/s", "day")


def read(tmp_path, dims, coords):
    shape = [len(coords[dim][1]) for dim in dims]
    xr.Dataset({"dis24": (dims, np.ones(shape), {"units": "m**3 s**-1"})}, coords).to_netcdf(
        tmp_path / "g.nc"
    )
    return nilometer.read(tmp_path / "g.nc")


@pytest.mark.parametrize("clock", ["time", "valid_time"])
def test_a_reanalysis_with_only_its_ends(tmp_path, clock):
    np.testing.assert_array_equal(read(tmp_path, [clock], {clock: (clock, DAYS)})["time"], DAYS - DAY)


def test_one_run_with_a_scalar_time(tmp_path):
    coords = {
        "step": ("step", [24, 48], {"units": "hours"}),
        "time": ((), DAYS[0], ISSUED),
        "valid_time": ("step", DAYS[1:]),
    }
    runs = read(tmp_path, ["step"], coords)
    assert (runs["init"].values, runs["lead"].values.tolist()) == (DAYS[0], [0, 1])


def test_the_data_stores_newer_names(tmp_path):
    coords = {
        "forecast_period": (
            "forecast_period",
            [24, 72],
            {"units": "hours", "standard_name": "forecast_period"},
        ),
        "forecast_reference_time": ("forecast_reference_time", DAYS, ISSUED),
    }
    assert read(tmp_path, list(coords), coords)["lead"].values.tolist() == [0, 2]


def test_a_saved_copy_is_not_shifted_again(tmp_path):
    first = read(tmp_path, ["time"], {"time": ("time", DAYS)})
    first.to_netcdf(tmp_path / "copy.nc")
    np.testing.assert_array_equal(nilometer.read(tmp_path / "copy.nc")["time"], first["time"])
