import netCDF4
import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer_plugins.api import NilometerError

SINCE = {"units": "months since 1960-01-01", "calendar": "360"}
RUNS = "init lead lat lon"
TANZANIA = ["cansipsv2_hindcast", "cola_hindcast", "flor_a06_hindcast", "flor_b01_hindcast"]
TANZANIA_LIVE = ["cola_forecast", "flor_a06_forecast", "flor_b01_forecast"]


def stamps(array):
    return [str(each)[:7] for each in array[array.dims[0]].values[[0, -1]]]


def assert_values_are_the_files(array, path):
    """Forty values that the netCDF library gives, at the places that it gives for them."""
    with netCDF4.Dataset(path) as raw:
        variable = raw[array.name]
        values = np.ma.filled(variable[:], np.nan)
        for index in np.random.default_rng(0).choice(np.argwhere(np.abs(values) > 0), 40):
            at = dict(zip(variable.dimensions, index, strict=True))
            lat, lon = (float(raw[dim][at[dim]]) for dim in variable.dimensions[-2:])
            place = array.sel(lat=lat, lon=(lon + 180) % 360 - 180, method="nearest", tolerance=1e-4)
            axes = {"S": array.dims[0], "T": "time", "L": "lead", "target": "lead", "M": "member"}
            found = place.isel({axes[dim]: at[dim] for dim in at if dim in axes}, missing_dims="ignore")
            assert found.item() == values[tuple(index)]


@pytest.mark.parametrize(
    ("name", "dims", "period", "units", "span"),
    [
        ("india_jja/CCSM4.PRCP", "init lead member lat lon", ["1991-05", "2020-05"], "mm/day", 3),
        ("india_jja/CanSIPSIC3.PRCP", "init lead member lat lon", ["1991-05", "2020-05"], "mm/day", 3),
        ("india_jja/UCSB.PRCP", "time lat lon", ["1991-06", "2020-06"], "mm/day", 3),
        *[(f"tanzania_ond/{name}", RUNS, ["1982-09", "2018-09"], "mm/day", 3) for name in TANZANIA],
        *[(f"tanzania_ond/{name}", RUNS, ["2019-09", "2020-09"], "mm/day", 3) for name in TANZANIA_LIVE],
        ("tanzania_ond/chirps_hindcast", "time lat lon", ["1982-10", "2018-10"], "mm/day", 3),
        ("tanzania_ond/chirps_forecast", "time lat lon", ["2019-10", "2020-10"], "mm/day", 3),
        ("native/chirps_iridl_2021_1", "time lat lon", ["2021-01", "2021-01"], "mm/month", 1),
        ("native/CFSv2.prate.202407.ENSMEAN.fcst", RUNS, ["2024-07", "2024-07"], "mm/s", 1),
        ("native/NMME.tmax.202407.ENSMEAN.anom", RUNS, ["2024-07", "2024-07"], "K", 1),
    ],
)
def test_a_real_file_has_its_values_dates_and_units(data, name, dims, period, units, span):
    path = data / "nmme" / f"{name}.nc"
    array = nilometer.read(path)
    assert (" ".join(array.dims), stamps(array), array.attrs["units"]) == (dims, period, units)
    assert (array.attrs["step"], array.attrs.get("span", 1)) == ("month", span)
    if "lead" in array.dims:  # L = 2.5 with a width of 3 is the three months after that of the start
        assert list(array["lead"]) == ([1] if span == 3 else list(range(array.sizes["lead"])))
    assert_values_are_the_files(array, path)


def test_a_models_climatology_is_not_taken_for_runs_of_1960(data):
    path = data / "nmme/native/NMME-NASA-GEOSS2S-HINDCAST-mc8210-prec.nc"
    array = nilometer.read(path)
    assert (array.attrs["kind"], list(array["month"])) == ("climatology", list(range(1, 13)))
    assert list(array["lead"]) == list(range(9))
    assert_values_are_the_files(array, path)


def test_leads_filled_with_zeros_are_missing(data):
    array = nilometer.read(data / "nmme/native/NMME.tmax.202407.ENSMEAN.anom.nc")
    assert list(array.isnull().mean(["init", "lat", "lon"])) == [0] * 9 + [1] * 3


def saved(tmp_path, name, values, dims, units, **coords):
    dataset = xr.Dataset({name: (dims.split(), values, {"units": units})}, coords)
    dataset.to_netcdf(tmp_path / "file.nc")
    return tmp_path / "file.nc"


def grid(size, names="YX"):
    units = ("degree_north", "degree_east")
    return {name: (name, [0.0, size], {"units": unit}) for name, unit in zip(names, units, strict=True)}


@pytest.mark.parametrize("lead_attrs", [{}, {"units": "months"}])
@pytest.mark.parametrize(("unit", "per_day"), [("days", 1), ("hours", 24)])
def test_ccsr_counts_leads_from_the_start_month(tmp_path, lead_attrs, unit, per_day):
    def since(months):
        days = (np.asarray(months, "M8[M]").astype("M8[D]") - np.datetime64("1960-01-01")).astype(int)
        return days * per_day, {"units": f"{unit} since 1960-01-01"}

    starts = np.array(["2024-11", "2025-02"], "M8[M]")
    targets = starts[:, None] + np.arange(3)
    values = 1.0 + np.arange(48).reshape(2, 2, 3, 2, 2)
    coords = {"S": ("S", *since(starts)), "M": [1, 2], "L": ("L", [0, 1, 2], lead_attrs)}
    coords["target"] = ("S", "L"), *since(targets)
    coords["target_bnds"] = ("S", "L", "nbound"), *since(targets[..., None] + np.arange(2))
    array = nilometer.read(saved(tmp_path, "pr", values, "S M L Y X", "mm", **coords, **grid(1)))
    assert (stamps(array), list(array["lead"]), array.step) == (["2024-11", "2025-02"], [0, 1, 2], "month")
    np.testing.assert_array_equal(array, values.swapaxes(1, 2))


@pytest.mark.parametrize(("units", "size", "missing"), [("mm/day", 2, 0), ("mm/day", 40, 4), ("K", 2, 4)])
def test_a_map_of_zeros_is_missing_unless_it_could_be_a_dry_month(tmp_path, units, size, missing):
    values = np.ones((2, 6, 2, 2))
    values[0, 3], values[1] = 0, 0
    coords = {"S": ("S", [600, 601], SINCE), "L": ("L", np.arange(6) + 0.5, {"units": "months"})}
    array = nilometer.read(saved(tmp_path, "v", values, "S L Y X", units, **coords, **grid(size)))
    assert list(array.isnull().sum(["lead", "lat", "lon"])) == [missing, 24]


def test_one_month_of_each_year_is_not_a_year(tmp_path):
    time = "T", [605.5, 617.5], SINCE | {"pointwidth": 1.0}
    array = nilometer.read(saved(tmp_path, "v", np.ones((2, 2, 2)), "T Y X", "mm", T=time, **grid(1)))
    assert (stamps(array), array.step, array.span) == (["2010-06", "2011-06"], "month", 1)


@pytest.mark.parametrize("forecast", [False, True])
def test_pycpt_seasons_take_their_dates_from_their_bounds(tmp_path, forecast):
    dates = {"T": "-01-15", "Ti": "-12-01", "Tf": "-03-01"} | ({"S": "-10-01"} if forecast else {})
    coords = {
        key: ("T", np.array([f"{year + (day < '-06')}{day}" for year in (2000, 2001)], "M8[ns]"))
        for key, day in dates.items()
    }
    array = nilometer.read(saved(tmp_path, "v", np.ones((2, 2, 2)), "T Y X", "mm", **coords, **grid(1)))
    assert (stamps(array), array.span) == (["2000-10", "2001-10"] if forecast else ["2000-12", "2001-12"], 3)
    assert not forecast or list(array["lead"]) == [2]


def cpc(tmp_path, name, values, dims, **coords):
    since = {"units": "months since 1960-01-01 12:00:00"}
    coords = {key: (key, months, since) for key, months in coords.items()}
    return saved(tmp_path, name, values, dims, "K", **coords, **grid(1, ["lat", "lon"]))


def test_cpc_members_and_leads_that_start_after_the_initial_time(tmp_path):
    values = 1.0 + np.arange(24).reshape(3, 2, 2, 2)
    path = cpc(tmp_path, "fcst", values, "ensmem target lat lon", target=[780, 781], initial_time=[779])
    array = nilometer.read(path)
    assert (stamps(array)[0], list(array["lead"])) == ("2024-12", [1, 2])
    np.testing.assert_array_equal(array[0], values.swapaxes(0, 1))


def test_cpc_climatology_is_recognised(tmp_path):
    array = nilometer.read(cpc(tmp_path, "clim", np.ones((2, 2, 2)), "target lat lon", target=[6, 7]))
    assert (array.kind, list(array["month"]), list(array["lead"])) == ("climatology", [7], [0, 1])


def test_cpc_targets_before_the_start_are_refused(tmp_path):
    path = cpc(tmp_path, "fcst", np.ones((1, 2, 2)), "target lat lon", target=[700], initial_time=[779])
    with pytest.raises(NilometerError, match="initial_time"):
        nilometer.read(path)
