"""Finding, unpacking, recognising and joining files."""

import bz2
import functools
import gzip
import http.server
import io
import lzma
import shutil
import subprocess
import sys
import threading
import zipfile

import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer import NilometerError
from nilometer.reading import files, read_source
from nilometer.registry import Registry
from nilometer_plugins.api import reader
from nilometer_plugins.readers.cf import layout

CSV = b"year,rain\n2001,1\n2002,2\n"


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def days(first, values, **coords):
    time = np.datetime64(first, "s") + np.arange(len(values)) * np.timedelta64(1, "D")
    return xr.Dataset({"q": ("time", values)}, {"time": time, **coords})


@pytest.fixture
def served(tmp_path):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(CSV),
        bz2.compress(CSV),
        lzma.compress(CSV),
        zipped(data=gzip.compress(CSV), README=b"Words"),
        zipped(b=b"year,rain\n2002,2\n", a=b"year,rain\n2001,1\n"),
        zipped(produkt=CSV, Metadaten_Geographie=b"Words", **{"sources.txt": b"Words"}),
    ],
    ids=["gzip", "bzip2", "xz", "nested", "parts", "described"],
)
def test_packed_files(tmp_path, content):
    (tmp_path / "0a1b").write_bytes(content)
    assert list(nilometer.read(tmp_path / "0a1b")) == [1, 2]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, {}, "no such file"),
        (b"", {}, "empty"),
        (b"\xef\xbb\xbf \r\n", {}, "empty"),
        (b"\n<!DOCTYPE html><title>503 Busy</title>", {"reader": "gistemp"}, r"HTML page \('503 Busy'\)"),
        (b"version https://git-lfs.github.com/spec/v1\n", {}, "Git pointer"),
        (gzip.compress(CSV)[:-9], {}, "cut short"),
        (b"<!-- a -->" * 99 + b"<x/>", {}, "not recognised"),
        (bytes(range(256)), {}, "not recognised"),
        (CSV, {"reader": "tabel"}, "Did you mean 'table'"),
        (CSV, {"decimals": ","}, "Did you mean 'decimal'"),
        (CSV, {"encoding": "klingon"}, "no such encoding"),
        (CSV, {"variable": "snow"}, "no variable 'snow'.*'rain'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_has_one_message_that_names_the_file(tmp_path, content, options, message):
    if content is not None:
        (tmp_path / "rain.csv").write_bytes(content)
    with pytest.raises(NilometerError, match=rf"rain\.csv: .*{message}"):
        nilometer.read(tmp_path / "rain.csv", **options)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda content: zipped(data=content)])
def test_limits_hold_after_unpacking(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(files, "MAX_BYTES", 2**20)
    monkeypatch.setattr(reader, "MAX_TEXT_BYTES", 2**20)
    (tmp_path / "big").write_bytes(pack(CSV + b"\n" * 2**20))
    with pytest.raises(NilometerError, match=r"limit for .* 1 MiB"):
        nilometer.read(tmp_path / "big")


def test_urls(tmp_path, served):
    (tmp_path / "rain.csv").write_bytes(CSV)
    assert list(nilometer.read(f"{served}/rain.csv?key=1", units="millimetres")) == [1, 2]
    assert nilometer.read((tmp_path / "rain.csv").as_uri(), units="millimetres").attrs["units"] == "mm"
    with pytest.raises(NilometerError, match="no such file") as caught:
        nilometer.read(f"{served}/absent.csv?key=secret")
    assert "secret" not in str(caught.value)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr_on_disk_served_and_zipped(tmp_path, served, version):
    days("2020-01-01", [1.0, 2.0]).to_zarr(tmp_path / "store", zarr_format=version, consolidated=True)
    archive = shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "store")
    for place in (tmp_path / "store", f"{served}/store", archive):
        assert list(nilometer.read(place)) == [1, 2]


def test_a_lazy_array_outlives_the_reading_of_its_copy(tmp_path, served, monkeypatch):
    monkeypatch.setattr(layout, "LAZY_BYTES", 8)
    days("2020-01-01", [1.0, 2.0]).to_netcdf(tmp_path / "flow.nc")
    array = nilometer.read(f"{served}/flow.nc")
    assert array.chunks
    assert list(array.values) == [1, 2]


def test_a_glob_of_one_file_a_day(tmp_path):
    for day, value in [("2020-02-01", 2.0), ("2020-01-31", 1.0), ("2020-02-02", 3.0)]:
        days(day, [value]).to_netcdf(tmp_path / f"{-value}.nc")
    array = nilometer.read(tmp_path / "*.nc")
    assert (list(array), array.attrs["step"]) == ([1, 2, 3], "day")


def test_a_region_is_cut_from_each_file(tmp_path):
    grid = {"lat": [20.0, 10.0, 0.0], "lon": np.arange(0.0, 360, 10)}
    for day in ("2020-01-01", "2020-01-02"):
        field = xr.DataArray(np.tile(grid["lon"], (3, 1)), grid, name="q")
        field.expand_dims(time=[np.datetime64(day, "s")]).to_netcdf(tmp_path / f"{day}.nc")
    array = nilometer.read(tmp_path / "*.nc", region=[-10, 0, 10, 7])
    assert (array.shape, list(array.lat), list(array.lon)) == ((2, 2, 3), [0, 10], [-10, 0, 10])
    assert list(array[1, 0]) == [350, 0, 10]


def test_one_history_with_two_futures_is_refused(tmp_path):
    for name, year, value in (("historical", 2013, 1), ("ssp245", 2015, 2), ("ssp585", 2015, 3)):
        (tmp_path / f"{name}.csv").write_text(f"year,tas\n{year},{value}\n{year + 1},{value}\n")
    assert list(nilometer.read(tmp_path / "*[l4]*.csv")) == [1, 1, 2, 2]
    with pytest.raises(NilometerError, match="different values for the same time"):
        nilometer.read(tmp_path / "*.csv")


def test_a_glob_of_one_file_a_station(tmp_path):
    for name, value in (("A", 1), ("B", 2)):
        (tmp_path / f"{name}.csv").write_text(f"station,year,v\n{name},2001,{value}\n{name},2002,{value}\n")
    assert list(nilometer.read(tmp_path / "*.csv").sel(station="B")) == [2, 2]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("year,rain\n2002,9\n2003,3\n", "different values for the same time"),
        ("year,rain (in)\n2003,3\n", "differ in their units"),
        ("date,rain\n2003-01-01,3\n2003-01-02,3\n", "differ in their steps"),
    ],
)
def test_files_that_disagree_are_not_spliced(tmp_path, other, message):
    (tmp_path / "a.csv").write_bytes(CSV)
    (tmp_path / "b.csv").write_text(other)
    with pytest.raises(NilometerError, match=message):
        nilometer.read(tmp_path / "*.csv")


PLUGIN = """
from nilometer_plugins.readers.table import Table

class Broken(Table):
    name, priority = "broken", 5
    def recognises(self, file):
        raise KeyError

class Doubled(Table):
    name, priority = "doubled", 0
    def read(self, file, variable):
        return super().read(file, variable) * 2
"""


def test_the_service_passes_its_plugins_and_the_original_name(tmp_path):
    (tmp_path / "plugin.py").write_text(PLUGIN)
    (tmp_path / "0a1b").write_bytes(CSV)
    registry = Registry([tmp_path / "plugin.py"])
    assert list(read_source(tmp_path / "0a1b", registry=registry)) == [2, 4]
    with pytest.raises(NilometerError, match=r"^Cannot read rain\.csv: "):
        read_source(tmp_path / "0a1b", "snow", registry=registry, name="rain.csv")


def test_listing_the_readers_loads_no_heavy_library():
    code = (
        "import sys; from nilometer_plugins.readers import nilometer_readers; nilometer_readers();"
        "print(*{'openpyxl', 'netCDF4', 'zarr', 'cfgrib', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
