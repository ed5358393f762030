import netCDF4
import numpy as np
import pytest
import xarray as xr

from nilometer_storage import StoreError
from tests.storage.issues import assert_same, issues, months, plain

ODD = xr.Dataset(
    {
        "skilful": ("lead", [True, False]),
        "count": ("lead", np.array([0, 7], "u1")),
        "scalar": 0.5,
        "note": "één",
        "delay": ("lead", np.array([1, 2], "m8[D]").astype("m8[s]")),
        "seen": ("lead", np.array(["2020", "NaT"], "M8[s]")),
        "none": (("lead", "empty"), np.empty((2, 0))),
    },
    {"lead": [0, 1], "letter": ["a", ""], "height": 2.0},
    {"options": {"a": [1, None]}, "edge": np.float32(0.5)},
)


def test_a_dataset_is_replaced_by_one_of_any_other_shape(anywhere):
    scores = anywhere.scores("river")
    assert scores.attrs() == {}
    for shape in [(2, 3), (4, 3), (3,), (), (1, 2, 2)]:
        values = np.arange(1.0, np.prod(shape) + 1).reshape(shape)
        dataset = xr.Dataset({"crps": (list("xyz")[: len(shape)], values)}, attrs={"title": "Simulated"})
        scores.replace(dataset)
        assert_same(plain(scores.url), dataset)
    assert scores.attrs() == {"title": "Simulated"}
    assert anywhere.verify() == []


def test_every_type_comes_back(store):
    scores = store.scores("river")
    for _ in range(2):
        scores.replace(ODD)
        for opened in (plain(scores.url), scores.open()):
            assert_same(opened, ODD)
            assert (opened.skilful.dtype, opened["count"].dtype) == (bool, np.uint8)
            assert opened.attrs["options"] == {"a": [1, None]}


def test_a_replaced_datasets_variables_are_gone_for_every_reader(store):
    scores = store.scores("river")
    scores.replace(ODD)
    scores.replace(issues(months(0)))
    with netCDF4.Dataset(f"file://{scores.url}#mode=zarr,file") as file:
        assert file.variables.keys() == issues(months(0)).variables.keys()
    assert not store.files.exists("scores/river.zarr/count/.zarray")


def test_a_dataset_may_be_replaced_by_a_lazy_part_of_itself(store):
    hindcasts = store.hindcasts("river")
    hindcasts.replace(issues(months(0, 1)))
    hindcasts.replace(hindcasts.open().isel(init=[1]))
    assert_same(hindcasts.open(), issues(months(1)))


def test_someone_elses_zarr_store_is_left_alone(store):
    scores = store.scores("river")
    xr.Dataset({"mine": 1.0}).to_zarr(scores.url, zarr_format=2)
    with pytest.raises(StoreError, match="not written by Nilometer"):
        scores.replace(ODD)
    assert plain(scores.url).mine == 1
