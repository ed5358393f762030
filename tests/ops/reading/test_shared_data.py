"""Every real data file opens, with a value, its date and its units as the raw bytes have them."""

import gzip
import re
from fnmatch import fnmatch

import netCDF4
import numpy as np
import pytest

import nilometer

HOUR = np.timedelta64(1, "h")
NUMBER = r"(-?[\d.]+(?:E[-+]\d+)?)"


def text(pattern, divisor=1, **labels):
    """The value at `labels` is the number after `pattern`."""

    def check(array, path):
        raw = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        expected = float(re.search(pattern + NUMBER, raw.decode(), re.M)[1]) / divisor
        assert array.sel(labels).item() == pytest.approx(expected, rel=1e-6)

    return check


def netcdf(start, lead=None):
    """The first map or value in the file is that of `start` and `lead`."""

    def check(array, path):
        with netCDF4.Dataset(path) as file:
            raw = file[array.name]
            axes = [dim for dim in raw.dimensions if dim in ("Y", "X", "lat", "lon")]
            expected = raw[tuple(slice(None) if dim in axes else 0 for dim in raw.dimensions)]
            first = array.sel({array.dims[0]: start} | ({} if lead is None else {"lead": lead}))
            first = first.isel(model=0, member=0, station=0, missing_dims="ignore")
            if axes:
                expected = expected.T if axes[0] in ("X", "lon") else expected
                lat, lon = (file[dim][:].data for dim in sorted(axes, key=lambda dim: dim in ("X", "lon")))
                first = first.sel(lat=lat, lon=(lon + 180) % 360 - 180, method="nearest", tolerance=1e-3)
        assert np.isfinite(first).any()
        np.testing.assert_allclose(
            first.squeeze(), np.ma.filled(np.ma.asarray(expected, float), np.nan), rtol=1e-6
        )

    return check


def cpt(start):
    """The first row of the first block is that of `start`."""

    def check(array, path):
        missing, block = re.search(r"missing=(-?[\d.]+).*\n((?:.*\n){2,9})", path.read_text()).groups()
        columns, row, *_ = (line.split() for line in block.splitlines() if not line.startswith("cpt:"))
        first = array.sel({array.dims[0]: start}).squeeze()
        if "lat" in first.dims:
            first = first.sel(lat=float(row[0]), lon=[float(each) for each in columns])
        else:
            first = first.sel(station=columns)
        values = np.array(row[1:], float)
        np.testing.assert_allclose(first, np.where(values == float(missing), np.nan, values), rtol=1e-6)

    return check


FEBRUARY = {"time": "1998-02-01"}
FILES = [
    ("cmip5/*", None, "K", text(r"^ *1998\.083\d* +", **FEBRUARY)),
    ("cmip6_atlas/*historical*", None, "degC", text(r'^"1998-02".*,', station="world", **FEBRUARY)),
    ("cmip6_atlas/*ssp245*", None, "degC", text(r'^"2100-12".*,', station="world", time="2100-12-01")),
    ("co2/RCP45*", None, "ppm", text(r"^ *1998 +", time="1998-01-01")),
    ("co2/co2_annmean*", None, "ppm", text(r"^ *1998[ ,]+", time="1998-01-01")),
    ("co2/co2_mm*", None, "ppm", text(r"^ *1998[ ,]+2[ ,]+1998\.\d+[ ,]+", **FEBRUARY)),
    ("co2/ghg*", "CO2", None, text(r"^1998,", time="1998-01-01")),
    ("enso/nin*", None, "degC", text(r"^ *1998 +\S+ +", **FEBRUARY)),
    ("enso/oni*", None, "degC", text(r"FMA 1998 +\S+ +", **FEBRUARY)),
    (
        "ghcn/Texas.dat",
        None,
        "degC",
        text(r"^425747500011998TAVG.{8} *", 100, station="42574750001", **FEBRUARY),
    ),
    ("ghcn/Texas.inv", None, "m", text(r"^42574750001 +\S+ +\S+ +", station="42574750001")),
    ("ghcn/*.dly", "TMAX", "degC", text(r"195002TMAX.{8} *", 10, time="1950-02-02")),
    ("gistemp/*.csv", None, "degC", text(r"^1998,[^,]+,", **FEBRUARY)),
    ("gistemp/*.txt", None, "degC", text(r"^1998 +\S+ +", 100, **FEBRUARY)),
    ("global/HadCRUT*", None, "degC", text(r"^1998-02,", **FEBRUARY)),
    ("global/aravg*", None, "degC", text(r"^ *1998 +2 +", **FEBRUARY)),
    ("global/ncei*", None, "degC", text(r"^1998,", time="1998-01-01")),
    ("stations/*.hts", None, None, text(r"^1998-02[^,]*,", **FEBRUARY)),
    ("stations/nile*", None, None, text(r"^700,", time=np.datetime64("0700-01-01"))),
    ("cpt_formats/GHCN_Jun*", None, "inches", cpt("1960-06-01")),
    ("cpt_formats/forecast*", None, "K", cpt("2020-05-01")),
    ("cpt_formats/hindcast*", None, "K", cpt("2005-05-01")),
    ("cpt_formats/*IC3.PRCP.tsv", None, "mm/day", cpt("1981-05-01")),
    ("cpt_formats/*f2023.tsv", None, "mm/day", cpt("2023-05-01")),
    ("cpt_formats/station_GHCN*", None, "mm", cpt("1981-06-01")),
    ("india_jjas_cpt/*HCST*", None, "mm/day", cpt("1980-05-01")),
    ("india_jjas_cpt/*OBS*", None, "mm/month", cpt("1979-06-01")),
    ("india_jja/C*", None, "mm/day", netcdf("1991-05-01", 1)),
    ("india_jja/UCSB*", None, "mm/day", netcdf("1991-06-01")),
    ("indices/CESM*", None, None, netcdf("1954-01-01", 1)),
    ("indices/ERSST*", None, None, netcdf("1955-01-01")),
    ("indices/nmme*", "n34a", "degC", netcdf("1991-06-01", 0)),
    ("indices/obs*", "GMSTa", "degC", netcdf("1850-01-01")),
    ("long_records/*ppt*", None, "mm", netcdf("1958-01-01")),
    ("long_records/*tmean*", None, "degC", netcdf("1958-01-01")),
    ("native/CFSv2*", None, "mm/s", netcdf("2024-07-01", 0)),
    ("native/NMME-NASA*", None, "mm/day", netcdf(1, 0)),
    ("native/NMME.tmax*", None, "K", netcdf("2024-07-01", 0)),
    ("native/chirps*", None, "mm/month", netcdf("2021-01-01")),
    ("native/psl_cmap*", None, "mm/day", netcdf(1)),
    ("native/psl_ghcncams*", None, "K", netcdf("2018-01-01")),
    ("tanzania_ond/chirps_forecast*", None, "mm/day", netcdf("2019-10-01")),
    ("tanzania_ond/chirps_hindcast*", None, "mm/day", netcdf("1982-10-01")),
    ("tanzania_ond/*_forecast*", None, "mm/day", netcdf("2019-09-01", 1)),
    ("tanzania_ond/*_hindcast*", None, "mm/day", netcdf("1982-09-01", 1)),
    ("archives/GloFAS-ERA5*", None, "m3/s", netcdf("1979-01-01")),
    ("archives/GloFAS-v2.2*", None, "m3/s", netcdf("1999-01-03", 0)),
    ("archives/folsom_hefs_wy2014*", None, "1000 acre_foot/day", netcdf("2013-11-18", 1)),
    ("archives/folsom_hefs_wy2020*", None, "1000 acre_foot/day", netcdf("2019-11-18", 1)),
    ("archives/folsom_obs*", "netinflow_taf", "1000 acre_foot/day", text(r"^1998-02-01.*,", **FEBRUARY)),
    ("archives/lgnn5_hefs*", None, "m3/s", netcdf("1985-01-01", 1)),
    ("archives/lgnn5_obs*", None, "m3/s", text(r"^1998-02-01,", **FEBRUARY)),
    (
        "formats/cnrfc*",
        None,
        "1000 ft3/s",
        text(r"^2019-03-31 05:00:00,[^,]+,", time="2019-03-31T05", station="NHGC1"),
    ),
    ("formats/fews_netcdf_ensemble*", None, "m3/s", netcdf("2024-11-10T08", -32 * HOUR)),
    ("formats/fews_netcdf_observed*", None, "m3/s", netcdf("2024-11-01T00")),
    (
        "formats/*ecmwf.xml",
        None,
        "m3/s",
        text('"2024-07-03" time="20:00:00" value="', lead=24 * HOUR, member=31, station="LOC1"),
    ),
    (
        "formats/*walton.xml",
        None,
        "m3/s",
        text('"1988-01-02" time="12:00:00" value="', lead=24 * HOUR, member=1950),
    ),
    ("formats/*BLKO2.xml", None, "ft3/s", text(r'"1998-2-1" time="[\d:]+" value="', **FEBRUARY)),
    (
        "formats/noaa_hefs*",
        None,
        "ft3/s",
        text('"value": ', init="2025-10-05T12", lead=0 * HOUR, member=1992),
    ),
    (
        "formats/open_meteo*",
        None,
        "m3/s",
        text(r'07_seamless_v4": \[[\d.]+, ', time="2026-10-04", member=7, model="seamless_v4"),
    ),
    ("formats/rhine*", None, None, text(r"^1998-02-01,", **FEBRUARY)),
    (
        "formats/usgs_nwis_dv.json",
        None,
        "ft3/s",
        text(r'(?s)"00060".*?"value": ?\[\s*\{\s*"value": ?"', time="2020-02-14", station="01491000"),
    ),
    ("formats/usgs_nwis_dv.rdb", None, "ft3/s", text(r"2012-09-18\t", time="2012-09-18")),
    ("formats/usgs_ogc*", None, "ft3/s", text(r'"2026-03-19",\n.*\n.*\n *"value": "', time="2026-03-19")),
]
KINDS = {"ghcn/Texas.inv": "inventory", "native/NMME-NASA*": "climatology", "native/psl_cmap*": "climatology"}


def by_pattern(data):
    """The files of each pattern; each goes with the first that it matches."""
    found = {}
    for path in sorted(path for path in data.rglob("*.*") if path.is_file() and path.suffix != ".md"):
        found.setdefault(
            next((row[0] for row in FILES if fnmatch(str(path), f"*/{row[0]}")), None), []
        ).append(path)
    return found


def test_no_file_is_left_out(data):
    found = by_pattern(data)
    assert (found.get(None), len(found)) == (None, len(FILES))


@pytest.mark.system
@pytest.mark.parametrize(("pattern", "variable", "units", "check"), FILES, ids=[row[0] for row in FILES])
def test_it_reads_as_its_bytes_say(data, pattern, variable, units, check):
    for path in by_pattern(data)[pattern]:
        array = nilometer.read(path, variable)
        assert (array.attrs.get("units"), array.attrs.get("kind")) == (units, KINDS.get(pattern))
        check(array, path)
