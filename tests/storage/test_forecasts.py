import json
import pickle
import tracemalloc
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from nilometer_storage import DamageError, MisfitError, OutdatedError, Store, StoreError, columns
from tests.storage.issues import RECORDS, assert_same, issues, months, plain


@pytest.fixture
def river(store):
    return store.forecasts("river")


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def grid(inits, cells=80):
    shape = (len(inits), 3, cells, 2 * cells)
    values = inits.astype(float)[:, None, None, None] + np.arange(np.prod(shape[1:])).reshape(shape[1:])
    coords = {"init": inits, "lat": np.arange(cells) / 2, "lon": np.arange(2 * cells) / 2}
    return xr.Dataset({"forecast_mean": (("init", "lead", "lat", "lon"), values)}, coords)


def test_an_issue_comes_back_as_it_was_given(river):
    assert not river.exists() and not len(river.inits())
    river.publish(issues(months(0)), {"seed": np.int64(1), "late": True, "note": "é"})
    assert_same(plain(river.url), issues(months(0)))
    xr.testing.assert_identical(
        river.open().drop_vars(RECORDS), issues(months(0)).assign_attrs(nilometer_store_format=1)
    )
    assert plain(river.url).flag.dtype == np.int16
    assert river.open().valid_time.dtype == "M8[s]"
    recorded = {"seed": 1, "late": True, "note": "é"}
    assert json.loads(plain(river.url).provenance.item()) == river.provenance("2020-01") == recorded


@settings(max_examples=6)
@given(st.lists(st.tuples(st.sets(st.integers(0, 300), min_size=1, max_size=9), st.booleans()), max_size=4))
def test_any_order_of_publishing_gives_the_sorted_issues(tmp_path_factory, batches):
    river = Store(tmp_path_factory.mktemp("store")).forecasts("river")
    stations, revisions = [f"s{n}" for n in range(3)], {}
    for numbers, reissue in [(range(20, 274, 2), False), *batches]:
        numbers = list(numbers)[: 3 if reissue else None]
        wanted = {n: revisions.get(n, -1) + 1 for n in numbers}
        batch = issues(months(*numbers), np.array(list(wanted.values())), stations)
        written = river.publish(batch, [{"n": n} for n in numbers], reissue=reissue)
        wanted = {n: revision for n, revision in wanted.items() if reissue or not revision}
        assert list(written) == list(months(*sorted(wanted)))
        revisions = dict(sorted((revisions | wanted).items()))
    stored = plain(river.url)
    assert_same(stored, issues(months(*revisions), np.array(list(revisions.values())), stations))
    assert list(stored.revision) == list(revisions.values())
    assert [record["n"] for record in river.provenances()] == list(revisions)
    assert river.verify() == []


def test_publishing_again_changes_no_byte(river):
    river.publish(issues(months(0, 1)))
    before = contents(river.url)
    assert len(river.publish(issues(months(1), revision=1))) == 0
    assert contents(river.url) == before


def test_a_reissue_keeps_every_earlier_version(store, river):
    for revision in range(3):
        river.publish(issues(months(0, 1), revision), {"try": revision}, reissue=True)
    assert_same(plain(river.url), issues(months(0, 1), 2))
    for revision, kept in enumerate(river.superseded("2020-02")):
        assert_same(kept, issues(months(1), revision))
    first = plain(store.files.url_of("superseded/river/2020-02-01.0.zarr"))
    assert json.loads(first.provenance.item()) == {"try": 0}


@pytest.mark.parametrize("years", [("0622", "1284"), ("2020", "2300")])
def test_years_outside_the_nanosecond_range_read_without_a_warning(river, years):
    inits = np.array(years, "M8[s]")
    river.publish(issues(inits[:1]))
    river.publish(issues(inits[1:]))
    assert_same(plain(river.url), issues(inits))
    assert_same(river.open(), issues(inits))


@pytest.mark.filterwarnings("ignore:Object at .generation")
def test_netcdf_c_and_readers_of_the_single_metadata_files_see_the_same(river):
    for number in (1, 2, 0):
        river.publish(issues(months(number)), {"n": number})
    expected = issues(months(0, 1, 2))
    assert_same(xr.open_zarr(river.url, consolidated=False), expected)
    with netCDF4.Dataset(f"file://{river.url}#mode=zarr,file") as file:
        np.testing.assert_array_equal(file["forecast_quantile"][:], expected.forecast_quantile)
        assert list(file["init"][:]) == list(months(0, 1, 2).astype(int))
        assert list(file["station"][:]) == list(expected.station.values)
        assert file["forecast_quantile"].units == "m³/s"


def test_provenance_may_outgrow_its_width(river):
    long = {"inputs": [f"{n:064}" for n in range(500)]}
    river.publish(issues(months(0)), {"a": 1})
    river.publish(issues(months(1)), long)
    assert [json.loads(text) for text in plain(river.url).provenance.values] == [{"a": 1}, long]
    assert river.verify() == []
    with pytest.raises(StoreError, match="limit is 1 MiB"):
        river.publish(issues(months(2)), {"a": "x" * 2**20})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda ds: ds.isel(lead=[0, 1]), "2 along lead, the store 3"),
        (lambda ds: ds.assign_coords(probability=[0.1, 0.8]), "probability has 0.8 where the store has 0.9"),
        (lambda ds: ds.assign_coords(station=["Köln", "Bonn", "x"]), "station has Bonn where"),
        (lambda ds: ds.assign_coords(lat=ds.lat + 0.01), "lat has 40.01"),
        (lambda ds: ds.assign_coords(model=["a", "c"]), "model has c"),
        (lambda ds: ds.drop_vars("flag"), "lacks flag"),
        (lambda ds: ds.assign(extra=ds.flag), "has no extra"),
        (lambda ds: ds.assign_attrs(moving_average=12), "its moving_average is 12, the store's unset"),
        (lambda ds: ds.assign(flag=ds.flag + 0.5), "flag is of type float64"),
        (lambda ds: ds.assign(param_hurst=ds.flag), "param_hurst has dimensions"),
        (
            lambda ds: ds.assign(forecast_quantile=ds.forecast_quantile.assign_attrs(units="cfs")),
            "units 'cfs'",
        ),
    ],
)
def test_a_dataset_that_does_not_fit_is_refused_with_a_way_forward(river, change, cause):
    river.publish(issues(months(0)))
    before = contents(river.url)
    for attempt in (river.check_fit, river.publish):
        with pytest.raises(MisfitError, match=f"{cause}.*new name"):
            attempt(change(issues(months(1))))
    assert contents(river.url) == before


def test_flags_may_be_added_but_not_redefined(river):
    def flagged(number, *meanings):
        dataset = issues(months(number))
        dataset.flag.attrs = {"flag_values": np.arange(len(meanings)), "flag_meanings": " ".join(meanings)}
        return dataset

    river.publish(flagged(0, "fine"))
    river.publish(flagged(1, "fine", "dry"))
    with pytest.raises(MisfitError, match="mean other things"):
        river.publish(flagged(2, "fine", "wet"))


def test_stations_and_dimensions_in_another_order_and_fewer_models_fit(river):
    river.publish(issues(months(0)))
    river.publish(issues(months(1)).isel(station=[2, 0, 1], model=[1]).transpose())
    expected = issues(months(0, 1))
    expected.model_used[1, 0] = 0
    assert_same(plain(river.url), expected)


@pytest.mark.parametrize("inits", [months(0, 0), np.array(["NaT"], "M8[s]")])
def test_repeated_or_missing_inits_are_refused(river, inits):
    with pytest.raises(StoreError, match="missing or repeated"):
        river.publish(issues(months(*range(len(inits)))).assign_coords(init=inits))


def test_verification_names_the_issue_with_a_flipped_bit_even_after_a_rewrite(store, river):
    river.publish(issues(months(1, 2)))
    chunk = Path(river.url, "forecast_quantile/0.0.0.0")
    data = bytearray(chunk.read_bytes())
    data[18 * 8] ^= 1  # the first value of the second issue
    chunk.write_bytes(data)
    river.publish(issues(months(0)))
    (fault,) = store.verify()
    assert "2020-03-01" in fault


@pytest.mark.parametrize("key", ["flag/0.0.0", "lat/0", "init/0", ".zmetadata", ".zgroup"])
def test_a_lost_file_is_reported_and_never_written_over(river, key):
    river.publish(issues(months(0)))
    Path(river.url, key).unlink()
    assert "backup" in river.verify()[0]
    with pytest.raises(DamageError):
        river.open().load()
    with pytest.raises(DamageError):
        river.publish(issues(months(1)))


def test_a_later_format_is_refused(river):
    river.publish(issues(months(0)))
    path = Path(river.url, ".zmetadata")
    path.write_bytes(path.read_bytes().replace(b'store_format": 1', b'store_format": 2'))
    with pytest.raises(StoreError, match=r"format 2.*Upgrade"):
        river.publish(issues(months(1)))


def test_an_open_dataset_outlasts_one_backfill_and_then_fails_rather_than_mislead(river):
    river.publish(issues(months(5, 6)))
    ours, theirs = river.open(), xr.open_zarr(river.url)
    expected = issues(months(5, 6)).forecast_quantile
    river.publish(issues(months(7)))
    river.publish(issues(months(4)))
    xr.testing.assert_equal(ours.forecast_quantile[:1], expected[:1])
    xr.testing.assert_equal(theirs.forecast_quantile.compute(), expected)
    with pytest.raises(ValueError, match="reshape"):
        theirs.param_hurst.compute()
    river.publish(issues(months(3)))
    with pytest.raises(ValueError, match="reshape"):
        theirs.forecast_quantile.compute()
    with pytest.raises(OutdatedError, match="Open it again"):
        ours.flag.compute()


def test_a_backfill_of_a_grid_links_its_chunks(river):
    river.publish(grid(months(2, 4)))
    opened = river.open()
    river.publish(grid(months(0, 3)))
    assert Path(river.url, "forecast_mean/1/0/0/0").samefile(Path(river.url, "forecast_mean/0.0.0.0"))
    river.publish(grid(months(1)))
    assert_same(plain(river.url), grid(months(0, 1, 2, 3, 4)))
    with pytest.raises(OutdatedError):
        opened.load()


def test_many_stations_are_tiled_and_stay_in_order_across_chunks_of_issues(river):
    stations = [f"s{number}" for number in range(100)]
    for numbers in (range(1, 129), [130], [0, 129]):
        river.publish(issues(months(*numbers), stations=stations))
    assert_same(plain(river.url), issues(months(*range(131)), stations=stations))
    assert river.verify() == []


def test_lazy_selections_equal_numpys(river):
    expected = grid(months(0, 1, 2), cells=200)
    river.publish(expected)
    opened = pickle.loads(pickle.dumps(river.open()))
    for selection in (
        {"init": -1, "lat": 150, "lon": 399},
        {"init": [2, 0, 2], "lat": slice(None, None, -7), "lon": [399, 3, 200]},
        {"lat": xr.DataArray([1, 199]), "lon": xr.DataArray([300, 2])},
        {"lat": slice(0, 0)},
    ):
        assert_same(opened.isel(selection), expected.isel(selection))


def test_a_lazy_grid_is_copied_in_bounded_memory(river, tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_BYTES", 2**20)
    expected = grid(months(0), cells=900)
    expected.to_zarr(
        tmp_path / "scratch", zarr_format=2, encoding={"forecast_mean": {"chunks": (1, 3, 200, 200)}}
    )
    lazy = xr.open_zarr(tmp_path / "scratch", chunks=None)
    tracemalloc.start()
    river.publish(lazy)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < expected.nbytes / 3
    assert_same(river.open(), expected)
