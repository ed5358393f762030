import http.server

import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer.registry import installed
from nilometer.sources import Fetcher, Source, source_state
from nilometer_plugins.api import NilometerError
from nilometer_storage import DamageError, Store
from tests.ops.deployments import provider, write_series


def fetch(folder, url, **keys):
    source = Source(url=url, retries=0, **keys).relative_to(folder)
    return Fetcher({"gauge": source}, Store(folder / "store"), installed()).fetch("gauge")


def test_each_distinct_version_is_archived_once(tmp_path):
    with provider(tmp_path) as url:
        for last, count in (("2020-11", 11), ("2020-11", 11), ("2020-12", 12)):
            write_series(tmp_path / "gauge.csv", "2020-01", last)
            assert len(fetch(tmp_path, f"{url}/gauge.csv").array) == count
    assert len(Store(tmp_path / "store").inputs.versions("gauge")) == 2


def test_a_glob_gives_the_files_that_match_today(tmp_path):
    for year in (2019, 2020):
        write_series(tmp_path / f"{year}.csv", f"{year}-01", f"{year}-12")
    assert len(fetch(tmp_path, "*.csv", units="mm").array) == 24
    (tmp_path / "2019.csv").unlink()
    assert len(fetch(tmp_path, "*.csv").array) == 12


def test_the_last_good_version_stands_in_but_not_for_another_address(tmp_path):
    write_series(tmp_path / "gauge.csv", "2020-01", "2020-12")
    good = fetch(tmp_path, "gauge.csv")
    (tmp_path / "gauge.csv").unlink()
    stale = fetch(tmp_path, "gauge.csv")
    assert (stale.files, good.stale, "no such file" in stale.stale) == (good.files, "", True)
    with pytest.raises(NilometerError, match="no such file"):
        fetch(tmp_path, "other.csv")


def test_a_zarr_store_is_archived_as_what_was_read_from_it(tmp_path):
    write_series(tmp_path / "gauge.csv", "2020-01", "2020-12")
    array = nilometer.read(tmp_path / "gauge.csv")
    array.to_dataset().to_zarr(tmp_path / "gauge.zarr", zarr_format=2)
    with provider(tmp_path) as url:
        for address in ("gauge.zarr", f"{url}/gauge.zarr"):
            first, second = fetch(tmp_path, address), fetch(tmp_path, address)
            xr.testing.assert_equal(second.array, array)
            assert (first.files, second.array.attrs["step"]) == (second.files, "month")


def test_an_answer_that_is_cut_short_is_refused(tmp_path):
    class CutShort(http.server.SimpleHTTPRequestHandler):
        def copyfile(self, source, output):
            output.write(source.read()[:-20])

    write_series(tmp_path / "gauge.csv", "2020-01", "2020-12", np.ones(12))
    with provider(tmp_path, CutShort) as url, pytest.raises(NilometerError, match="cut short"):
        fetch(tmp_path, f"{url}/gauge.csv")


def accumulated(folder, first, last, *names, url="gauge.csv"):
    """The length of the first source's record, once its file holds those months."""
    write_series(folder / "gauge.csv", first, last)
    sources = dict.fromkeys(names, Source(url=url, accumulate=True).relative_to(folder))
    return len(Fetcher(sources, Store(folder / "store"), installed()).fetch(names[0]).array)


def test_what_was_accumulated_follows_a_moved_folder_and_a_renamed_source(tmp_path):
    (old := tmp_path / "old").mkdir()
    assert accumulated(old, "2020-01", "2020-12", "gauge") == 12
    new = old.rename(tmp_path / "new")
    assert accumulated(new, "2020-11", "2021-01", "gauge") == 13
    assert accumulated(new, "2020-12", "2021-02", "weir") == 14
    assert accumulated(new, "2020-12", "2021-02", "other", "gauge", "weir") == 3  # they keep their own


def test_what_was_accumulated_under_a_full_path_is_kept(tmp_path):
    write_series(tmp_path / "gauge.csv", "2020-01", "2020-12")
    source = Source(url=str(tmp_path / "gauge.csv"), accumulate=True)
    Fetcher({"gauge": source}, Store(tmp_path / "store"), installed()).fetch("gauge")
    assert accumulated(tmp_path, "2020-11", "2021-01", "gauge") == 13


@pytest.mark.parametrize("damage", ['{"stra', '{"strands": 3}'])
def test_a_damaged_state_is_made_again_unless_it_holds_what_was_accumulated(tmp_path, damage):
    write_series(tmp_path / "gauge.csv", "2020-01", "2020-12")
    (store := Store(tmp_path / "store")).files.write("state/sources/gauge.json", damage)
    assert "is damaged" in source_state(store, "gauge")["problem"]
    with pytest.raises(DamageError, match="or delete it"):
        fetch(tmp_path, "gauge.csv", accumulate=True)
    assert len(fetch(tmp_path, "gauge.csv").array) == 12
    assert source_state(store, "gauge")["problem"] == ""
