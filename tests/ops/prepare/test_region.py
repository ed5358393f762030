import numpy as np
import pytest
import xarray as xr

from nilometer.prepare import conform
from nilometer.prepare.region import Region, select
from nilometer_plugins.api import NilometerError
from tests.arrays import months


@pytest.fixture(scope="module")
def world():
    """From north to south and from 0 to 359, with each cell's own longitude as its value."""
    coords = {"time": months("2000-01", 1), "lat": np.arange(90.0, -91, -1), "lon": np.arange(360.0)}
    return conform(xr.DataArray(np.tile(coords["lon"], (1, 181, 1)), coords))


@pytest.mark.parametrize(
    ("west", "east", "first", "last"),
    [
        (-3, 2, -3, 2),
        (357, 2, -3, 2),
        (178, -178, 178, 182),
        (178, 182, 178, 182),
        (-182, -178, 178, 182),
        (270, 280, -90, -80),
        (180, 190, -180, -170),
        (0, 360, -180, 179),
        (-180, 180, -180, 179),
        (9.5, 12.5, 10, 12),
        (10.2, 10.3, 10, 10),
    ],
)
def test_a_box_is_the_same_in_any_convention(world, west, east, first, last):
    part = select(world, Region(west=west, east=east, south=-2, north=1))
    assert (list(part["lon"]), list(part["lat"])) == (list(range(first, last + 1)), [-2, -1, 0, 1])
    np.testing.assert_array_equal(part[0, 0], part["lon"] % 360)
    xr.testing.assert_identical(conform(part), part)


def test_stations_are_selected_by_their_coordinates():
    array = xr.DataArray(np.ones((1, 4)), {"time": months("2000-01", 1), "station": list("abcd")})
    placed = array.assign_coords(lat=("station", [0, 0, 9, np.nan]), lon=("station", [359, 9, 0, 0]))
    region = Region.model_validate([-1, 0, 1, 1])
    assert list(select(placed, region)["station"]) == ["a"]
    with pytest.raises(NilometerError, match="no latitudes"):
        select(array, region)


def test_an_empty_region_is_an_error(world):
    africa = select(world, Region.model_validate("-20,-35,52,38"))
    with pytest.raises(NilometerError, match="covers longitudes -20 to 52"):
        select(africa, Region.model_validate([60, 0, 100, 35]))


@pytest.mark.parametrize("box", [[0, 10, 5, 5], [0, 0, 5], [0, 0, 5, 91], [0, np.nan, 5, 5], {"west": 0}])
def test_an_impossible_box_is_refused(box):
    with pytest.raises(ValueError, match="validation error"):
        Region.model_validate(box)
