from dataclasses import replace

import numpy as np

from nilometer_plugins.api import Sites
from nilometer_plugins.stats import neighbours
from nilometer_plugins.stats.neighbours import neighbour_sum


def test_a_grid_and_the_same_places_as_stations_give_the_gaussian_sum(monkeypatch):
    lat, lon = (
        each.ravel() for each in np.meshgrid(np.arange(0.0, 60, 10), np.arange(0.0, 360, 20), indexing="ij")
    )
    grid, values = (
        Sites(lat.size, None, lat, lon, (6, 18)),
        np.random.default_rng(0).normal(size=(2, lat.size)),
    )
    east = np.minimum(lon, 360 - lon)
    expected = values @ (np.exp(-(lat**2 + east**2) / (2 * 10**2)) * (lat <= 20) * (east <= 20))
    np.testing.assert_allclose(neighbour_sum(values, grid, 20)[:, 0], expected)
    monkeypatch.setattr(neighbours, "_STATION_PAIRS_AT_ONCE", 1000)
    np.testing.assert_allclose(
        neighbour_sum(values, replace(grid, grid=None), 20), neighbour_sum(values, grid, 20)
    )


def test_a_station_without_coordinates_stands_alone():
    sites = Sites(3, None, np.array([0, np.nan, 0]), np.zeros(3))
    assert list(neighbour_sum(np.array([1.0, 10, 100]), sites, 5)) == [101, 10, 101]
