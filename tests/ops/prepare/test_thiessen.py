import json

import numpy as np
import pyproj
import pytest
import xarray as xr

import nilometer
from nilometer import NilometerError
from nilometer.prepare.preparation import Preparation
from nilometer.prepare.thiessen import thiessen_average, thiessen_weights


def box(west, south, east, north):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [ring]}


def stations(values, lat, lon):
    time = np.arange(len(values)).astype("M8[Y]").astype("M8[s]")
    coords = {"time": time, "lat": ("station", lat), "lon": ("station", lon)}
    return xr.DataArray(np.array(values, float), coords, ["time", "station"], "t", {"units": "degC"})


@pytest.mark.parametrize(("north", "east"), [(0, 0), (60, 20), (-35, 180)])
def test_a_square_gives_half_to_its_centre_and_an_eighth_to_each_corner(north, east):
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(
        [east] * 5, [north] * 5, [0, 45, 135, 225, 315], [0] + [2e5] * 4
    )
    np.testing.assert_allclose(thiessen_weights(lat, lon), [1 / 2] + [1 / 8] * 4, atol=1e-5)


def test_a_right_triangle_gives_half_to_its_right_angle_and_twins_share():
    np.testing.assert_allclose(thiessen_weights([0, 0, 0.3], [0, 0.4, 0]), [0.5, 0.25, 0.25], atol=1e-4)
    np.testing.assert_allclose(thiessen_weights([0, 0, 0, 0.3], [0, 0, 0.4, 0]), 0.25, atol=1e-4)


def test_a_region_counts_sites_outside_it_and_not_its_holes(tmp_path):
    np.testing.assert_allclose(
        thiessen_weights([0] * 3, [-1, 3, 9], box(0, -1, 4, 1)), [0.25, 0.75, 0], atol=1e-3
    )
    holed = box(0, -1, 4, 1)
    holed["coordinates"] += box(2, -0.5, 3, 0.5)["coordinates"]
    path = tmp_path / "basin.geojson"
    feature = {"type": "Feature", "properties": {}, "geometry": holed}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}), "utf-8-sig")
    np.testing.assert_allclose(thiessen_weights([0, 0], [-1, 3], path), [2 / 7, 5 / 7], atol=1e-3)


def test_cells_of_a_global_grid_are_weighted_by_their_true_areas():
    lat, lon = np.arange(-89.0, 90, 2), np.arange(1.0, 360, 2)
    grid = xr.DataArray(lat, {"lat": lat}).expand_dims(time=[2000, 2001], lon=lon)
    inside = lat[(lat > 40) & (lat < 70)]
    expected = np.average(inside, weights=np.cos(np.radians(inside)))
    np.testing.assert_allclose(thiessen_average(grid, box(-10, 40, 10, 70)), expected, atol=0.03)
    hull = stations([[0] * 4] * 2, [-4, -4, 4, 4], [170, -170, 170, -170])
    np.testing.assert_allclose(thiessen_average(grid, hull), 0, atol=1e-6)


def test_losing_a_cold_station_does_not_warm_the_region():
    values = np.array([10.0, 0, 10]) + np.array([0, 0, 1, 0, 5])[:, None]
    values[2, 1] = values[3, :2] = np.nan
    average = thiessen_average(stations(values, [0, 0, 0.3], [0, 0.4, 0]))
    np.testing.assert_allclose(average[[0, 1, 4]], [7.5, 7.5, 12.5], atol=1e-3)
    assert average[2] == pytest.approx(8.5, abs=0.1)
    assert np.isnan(average[3])


@pytest.mark.parametrize(
    ("within", "message"),
    [
        (None, "three sites"),
        (box(30, -100, 31, -99), "longitude first"),
        (box(50, 30, 51, 31), "No site"),
        ({"type": "Point", "coordinates": [0, 0]}, "no polygon"),
        ({"a": 1}, "not GeoJSON"),
        ("nowhere.geojson", "Check the path"),
        (box(-180, -80, 180, 90), "too far"),
    ],
)
def test_a_bad_region_is_refused(within, message):
    with pytest.raises(NilometerError, match=message):
        thiessen_weights([0, 0, 0], [0, 1, 2], within)


def test_the_texas_stations_give_a_regional_series(data):
    monthly = nilometer.read(data / "climate/ghcn/Texas.dat")
    with pytest.raises(NilometerError, match="inventory"):
        thiessen_average(monthly)
    steps = Preparation(thiessen=True, inventory="Texas.inv").relative_to(data / "climate/ghcn")
    region = steps.apply(monthly, nilometer.read)
    assert region.dims == ("time",)
    assert region.attrs["units"] == "degC"
    months = {"time": slice("1981", "2000")}
    assert region.sel(months).notnull().all()
    plain = (monthly.groupby("time.month") - monthly.groupby("time.month").mean()).mean("station")
    anomalies = region.groupby("time.month") - region.groupby("time.month").mean()
    assert xr.corr(anomalies.sel(months), plain.sel(months)) > 0.97
    assert 17.5 < region.sel(months).mean() < 19.5
    assert region.count() > 12 * 75
    # The level does not jump as stations open.
    assert abs((anomalies - plain).coarsen(time=120, boundary="trim").mean()).max() < 0.3
