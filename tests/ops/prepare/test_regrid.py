import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from nilometer.prepare import conform
from nilometer.prepare.regrid import at_sites, check_coverage, sites_of
from nilometer_plugins.api import NilometerError, Sites
from tests.arrays import months, noise

TIME = months("2000-01", 2)


def model(lat, lon):
    return conform(noise(time=TIME, lat=np.array(lat, float), lon=np.array(lon, float)))


def at(array, lat, lon):
    sites = Sites(len(lat), None, np.array(lat, float), np.array(lon, float))
    return at_sites(array, sites, whole=sites)


def test_a_finer_grid_agrees_with_scipy():
    coarse = model([8, 7, 5, 4, 3], np.arange(350, 360))
    sites = sites_of(model(np.arange(3.125, 8, 0.25), np.arange(-9.875, -1, 0.25)))
    scipy = RegularGridInterpolator((coarse["lat"].values, coarse["lon"].values), coarse.values[1])
    np.testing.assert_allclose(
        at_sites(coarse, sites, whole=sites)[1], scipy((sites.lat, sites.lon)), atol=1e-12
    )


@pytest.mark.parametrize("lon", [np.arange(360), np.arange(170, 191)])
def test_the_date_line_is_no_edge(lon):
    array = model([0, 1], lon)
    west, east = (array.values[:, 0, (array["lon"].values % 360 == each).argmax()] for each in (179, 180))
    np.testing.assert_allclose(at(array, [0, 0], [179.25, -180.75]).T, [0.75 * west + 0.25 * east] * 2)


def test_a_site_outside_the_cells_takes_no_distant_value():
    array = model([0, 1], [10, 11])
    values = at(array, [0, 0, 2, np.nan], [9.6, 9.4, 10, 10])
    np.testing.assert_array_equal(values[0], [array.values[0, 0, 0], np.nan, np.nan, np.nan])
    with pytest.raises(NilometerError, match="covers none"):
        check_coverage(array, sites_of(model([0, 1], [190, 191])), "the model")


def test_missing_corners_are_left_out():
    array = model([0, 1], [10, 11]).copy(data=[[[1, np.nan], [2, 6]], np.full((2, 2), np.nan)])
    np.testing.assert_allclose(at(array, [0.5, 0], [10.5, 11]), [[3, np.nan], [np.nan, np.nan]])


def test_stations_are_matched_by_name():
    array = conform(noise(time=TIME, station=["a", "b"]))
    sites = Sites(3, ("b", "z", "a"))
    np.testing.assert_array_equal(at_sites(array, sites, whole=sites)[0], [array[0, 1], np.nan, array[0, 0]])
    with pytest.raises(NilometerError, match="no station in common"):
        check_coverage(array, Sites(2, ("y", "z")), "the model")
