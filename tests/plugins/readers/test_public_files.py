"""Real files, against their own bytes as the standard library and netCDF4 show them."""
# ruff: noqa: E501 (one case a line)

import csv
import re

import netCDF4
import numpy as np
import pytest

import nilometer
from nilometer import NilometerError

TAF = "1000 acre_foot/day"
HADCRUT = "climate/global/HadCRUT.5.0.2.0.analysis.summary_series.global.monthly.csv"
ARAVG = "climate/global/aravg.mon.land_ocean.90S.90N.v6.0.0.202407.asc"
GISTEMP = "climate/gistemp/v4_2026-05/GLB.Ts+dSST.csv"

# file, variable, units, step, first and last time; then a time, the start of its line, and its field there
TEXT = [
    ("climate/gistemp/v3_2018-08/GLB.Ts+dSST.csv", None, "degC", "month", "1880-01", "2018-08", "1998-02", "1998,", 2),
    (GISTEMP, None, "degC", "month", "1880-01", "2026-05", "2025-12", "2025,", 12),
    ("climate/co2/RCP45_MIDYR_CONC.DAT", None, "ppm", "year", "1765", "2500", "2300", "2300 ", 1),
    ("climate/co2/RCP45_MIDYR_CONC.DAT", "ch4", "ppb", "year", "1765", "2500", "2000", "2000 ", 4),
    ("climate/co2/co2_annmean_gl.txt", None, "ppm", "year", "1979", "2025", "2000", "2000 ", 1),
    ("climate/co2/co2_annmean_mlo.csv", None, "ppm", "year", "1959", "2023", "2000", "2000,", 1),
    ("climate/co2/co2_mm_mlo.csv", None, "ppm", "month", "1958-03", "2026-01", "2000-05", "2000,5,", 3),
    ("climate/co2/co2_mm_mlo.txt", None, "ppm", "month", "1958-03", "2026-07", "2000-05", "2000    5", 3),
    ("climate/co2/co2_mm_mlo.txt", "deseasonalized", "ppm", "month", "1958-03", "2026-07", "2000-05", "2000    5", 4),
    ("climate/co2/ghg_concentrations.csv", "CO2", None, "year", "1750", "2025", "1900", "1900,", 1),
    ("climate/enso/nina34.data", None, "degC", "month", "1950-01", "2026-05", "1997-12", "1997 ", 12),
    ("climate/enso/nino3.4_anom.1870-2020.txt", None, "degC", "month", "1870-01", "2021-04", "1877-11", "1877 ", 11),
    ("climate/enso/oni.ascii.txt", None, "degC", "month", "1949-12", "2025-06", "1997-11", "NDJ 1997", 3),
    ("climate/enso/oni.ascii.txt", "total", "degC", "month", "1949-12", "2025-06", "1997-12", "DJF 1998", 2),
    (HADCRUT, None, "degC", "month", "1850-01", "2024-11", "2016-02", "2016-02", 1),
    (ARAVG, None, "degC", "month", "1850-01", "2024-07", "2016-02", "2016  2", 2),
    ("climate/global/ncei_cag_annual_1850-2022.csv", None, "degC", "year", "1850", "2022", "1998", "1998,", 1),
    ("climate/stations/aliartos_monthly_rain.hts", None, None, "month", "1907-10", "2001-09", "1950-03", "1950-03", 2),
    ("climate/stations/nile_minima_622-1284.DERIVED.csv", None, None, "year", "0622", "1284", "0809", "809,", 1),
    ("river/archives/folsom_obs.csv", "inflow_taf", TAF, "day", "1989-10", "2024-10", "2017-02-09", "2017-02-09", 1),
    ("river/archives/folsom_obs.csv", "netinflow_mcm", "1e6 m3/day", "day", "1989-10", "2024-10", "1997-01-02", "1997-01-02", 2),
    ("river/archives/lgnn5_obs.csv", None, "m3/s", "day", "1985-01-02", "2016-02-04", "1999-05-01", "1999-05-01", 1),
    ("river/formats/rhine_lobith_daily_1901-2022.csv", None, None, "day", "1901", "2022-12-31", "1926-01-04", "1926-01-04", 1),
]  # fmt: skip


@pytest.mark.parametrize("case", TEXT, ids=lambda case: f"{case[0]}#{case[1]}")
def test_text_files(data, case):
    file, variable, units, step, first, last, when, line_start, field = case
    array = nilometer.read(data / file, variable)
    lines = (line.strip() for line in (data / file).read_text("utf-8").splitlines())
    (line,) = [line for line in lines if line.startswith(line_start)]
    assert (array.dims, array.time.dtype) == (("time",), "M8[s]")
    assert (array.attrs.get("units"), array.attrs["step"]) == (units, step)
    assert list(array.time.values[[0, -1]]) == [np.datetime64(first), np.datetime64(last)]
    assert array.sel(time=np.datetime64(when, "s")) == float(re.split(r",|\s+", line)[field])
    assert array.min() > -50


def test_every_month_of_gistemp(data):
    rows = list(csv.reader((data / GISTEMP).read_text().splitlines()))[2:]
    assert list(nilometer.read(data / GISTEMP)) == [float(c) for row in rows for c in row[1:13] if c != "***"]


def test_gistemp_text_is_in_hundredths(data):
    file = data / "climate/gistemp/v4_2026-07/GLB.Ts+dSST.txt"
    rows = [line.split() for line in file.read_text().splitlines() if line[:4].isdigit()]
    assert list(nilometer.read(file)) == [int(c) / 100 for row in rows for c in row[1:13] if "*" not in c]


def test_gistemp_cut_short_is_refused(data, read_text):
    text = (data / GISTEMP).read_text()
    with pytest.raises(NilometerError, match="cut short"):
        read_text(text[: text.index("\n2020,") + 14])


def test_the_oni_covers_three_months(data):
    assert nilometer.read(data / "climate/enso/oni.ascii.txt").attrs["span"] == 3


# file, variable, units, step, an index into the stored array, and the labels that it must have
NETCDF = [
    ("nmme/long_records/terraclimate_bali_ppt_1958_2024.nc", "ppt", "mm", "month", (13, 9, 20), {"time": "1959-02"}),
    ("nmme/long_records/terraclimate_bali_tmean_1958_2024.nc", "tmean", "degC", "month", (803, 9, 20), {"time": "2024-12"}),
    ("nmme/native/psl_ghcncams_air.mon.mean.nc", "air", "K", "month", (6, 100, 520), {"time": "2018-07", "lat": 39.75, "lon": -99.75}),
    ("nmme/native/psl_cmap_precip.mon.ltm.nc", "precip", "mm/day", None, (6, 30, 100), {"month": 7, "lat": 13.75, "lon": -108.75}),
    ("nmme/indices/CESM-DP-LE.SST.global.nc", "SST", None, "year", (6, 2, 4), {"init": "1960", "lead": 3, "member": 5}),
    ("nmme/indices/ERSSTv4.global.mean.nc", "SST", None, "year", (5,), {"time": "1960"}),
    ("nmme/indices/obs_n34_GMSTa_185001-202605.nc", "GMSTa", "degC", "month", (2116,), {"time": "2026-05"}),
    ("nmme/indices/nmme_n34a_GMSTa_199106-202606.nc", "trefa", "degC", "month", (1, 6, 2, 6), {"model": "COLA-RSMAS-CESM1", "init": "1997-06", "member": 3, "lead": 6}),
    ("river/archives/folsom_hefs_wy2014-2019.nc", "discharge", TAF, "day", (1, 0, 7), {"init": "2013-11-19", "lead": 1, "member": 8}),
    ("river/archives/folsom_hefs_wy2020-2024.nc", "discharge", TAF, "day", (517, 13, 0), {"init": "2024-02-29", "lead": 14, "member": 1}),
    ("river/archives/lgnn5_hefs_1985.nc", "discharge", "m3/s", "day", (31, 8, 47), {"init": "1985-02-01", "lead": 9, "member": 48}),
]  # fmt: skip


@pytest.mark.parametrize("case", NETCDF, ids=lambda case: case[0])
def test_netcdf_files(data, case):
    file, variable, units, step, index, labels = case
    array = nilometer.read(data / file, variable)
    labels = {dim: np.datetime64(at, "s") if dim in ("time", "init") else at for dim, at in labels.items()}
    with netCDF4.Dataset(data / file) as raw:
        stored = dict(zip(raw[variable].dimensions, index, strict=True))
        labels = {dim: float(raw[dim][stored[dim]]) for dim in {"lat", "lon"} & set(stored)} | labels
        assert array.sel(labels).item() == float(raw[variable][index])
    assert (array.attrs.get("units"), array.attrs.get("step")) == (units, step)


def test_a_long_term_mean_is_a_climatology(data):
    array = nilometer.read(data / "nmme/native/psl_cmap_precip.mon.ltm.nc")
    assert (array.name, array.dims, array.attrs["kind"]) == ("precip", ("month", "lat", "lon"), "climatology")
    assert array.min() >= 0
