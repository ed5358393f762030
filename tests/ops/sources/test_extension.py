import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer.prepare import conform
from nilometer.sources.extension import ended_by, extend
from nilometer_plugins.api import NilometerError


def series(first, values, units="ppm"):
    time = (np.datetime64(first) + np.arange(len(values)).astype(f"m8[{'YMD'[first.count('-')]}]")).astype(
        "M8[s]"
    )
    return conform(xr.DataArray(np.array(values, float), {"time": time}, attrs={"units": units}))


def test_years_are_continued_by_whole_years_of_months_at_the_same_level():
    cycle = np.tile([3, -3], 21)
    months = series("2002-01", np.repeat([312, 313, 314, 315], 12)[:42] + cycle)
    longer = extend(series("2000", [300, 301, 302, 303]), months, None, "")
    assert longer.array.values.tolist() == [300, 301, 302, 303, 304]  # 2005 is half a year, and left out
    assert (longer.first, longer.offset, longer.array.attrs["step"]) == ("2004-01-01", -10, "year")


def test_rcp_continued_by_mauna_loa_follows_the_global_mean(data):
    folder = data / "climate/co2"
    base = ended_by(nilometer.read(folder / "RCP45_MIDYR_CONC.DAT", "CO2"), np.datetime64("2006-01-01"))
    longer = extend(base, nilometer.read(folder / "co2_mm_mlo.txt"), None, "").array
    error = (longer - nilometer.read(folder / "co2_annmean_gl.txt")).sel(time=slice("2006", None))
    assert len(error) == 20
    assert abs(error).max() < 1.5


def test_flow_is_converted_and_not_shifted():
    longer = extend(
        series("2020-01-01", [1, 2, np.nan], "m3/s"), series("2020-01-02", [9000, 3000], "L/s"), None, ""
    )
    np.testing.assert_allclose(longer.array, [1, 2, 3])


def test_records_that_do_not_overlap_cannot_be_matched():
    base, later = series("2000", [1, 2]), series("2003", [5, 6])
    with pytest.raises(NilometerError, match="level_match = false"):
        extend(base, later, None, "")
    assert extend(base, later, False, "").array.values.tolist() == [1, 2, 5, 6]


def test_a_period_counts_once_it_has_ended():
    months = series("2020-01", [1, 2, 3])
    assert [len(ended_by(months, np.datetime64(day))) for day in ("2020-02-29", "2020-03-01")] == [1, 2]


def test_a_hindcast_file_is_continued_by_real_time_runs_without_a_shift():
    def runs(months, value):
        coords = {"init": np.array(months, "M8[s]"), "lead": [0, 1]}
        return conform(xr.DataArray(np.full((2, 2), value), coords, attrs={"step": "month", "units": "degC"}))

    longer = extend(runs(["2020-01", "2020-02"], 1.0), runs(["2020-02", "2020-03"], 5.0), None, "")
    assert (longer.array[:, 0].values.tolist(), longer.first) == ([1, 1, 5], "2020-03-01")
