import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nilometer
from nilometer.export import export
from nilometer_plugins.api import Flag, NilometerError
from nilometer_storage import Store
from tests.arrays import days, months, noise
from tests.ops.deployments import command

NAMES = ["=cmd|' /C calc'!A0", "Köln <b>,\r@x"]
MONTHS = months("1990-01", 360 + 11)
KINDS = {
    "grid": (
        noise(units="mm/day", time=MONTHS, lat=[-1.5, 0.25], lon=[30.0, 31, 32]),
        {"span": 3, "members": 2},
    ),
    "stations": (
        noise(units="m3/s", time=days("2010-01-01", 4000), station=NAMES).assign_coords(
            lat=("station", [50.9, 51.8]), lon=("station", [6.9, 6.1])
        ),
        {"thresholds": {"=alert": 1.0}, "cost_loss": 0.2, "damage": [[0, 0], [2, 9]], "damage_units": "EUR"},
    ),
    "series": (noise(units="degC", time=MONTHS), {"thresholds": [0.5]}),
    "years": (noise(units="cubits of the Nile", time=months("0622-01", 60, 12)), {}),
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("store"))
    for kind, (observations, settings) in KINDS.items():
        forecast = nilometer.forecast("persistence", observations=observations, leads=[0, 1, 3], **settings)
        store.forecasts(kind).publish(forecast, {"seed": 0})
    return lambda kind: store.forecasts(kind).open().load()


@pytest.mark.system
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", KINDS)
def test_netcdf_has_no_errors_in_the_ioos_cf_test(stored, tmp_path, kind):
    from compliance_checker.base import BaseCheck
    from compliance_checker.suite import CheckSuite

    def errors(path):
        suite = CheckSuite()
        suite.load_all_available_checkers()
        with suite.load_dataset(str(path)) as dataset:
            # The checker fetches a table of standard names only for a file that names one.
            assert "standard_name_vocabulary" not in dataset.ncattrs()
            ((results, crashes),) = suite.run_all(dataset, ["cf:1.11"]).values()
        failed = [each for each in results if each.value[0] < each.value[1]]
        return [*crashes, *(text for each in failed if each.weight == BaseCheck.HIGH for text in each.msgs)]

    export(stored(kind), tmp_path / "out.nc")
    assert errors(tmp_path / "out.nc") == []
    if kind == "years":
        stored(kind)[["forecast_mean"]].to_netcdf(tmp_path / "plain.nc")
        assert any("cubits" in text for text in errors(tmp_path / "plain.nc"))


def test_netcdf_keeps_the_values_the_names_and_the_periods(stored, tmp_path):
    export(stored("stations"), tmp_path / "stations.nc")
    back = xr.load_dataset(tmp_path / "stations.nc")
    np.testing.assert_array_equal(back["forecast_quantile"], stored("stations")["forecast_quantile"])
    assert (back["station_name"].values.tolist(), back.provenance) == (NAMES, '{"seed": 0}')
    assert back["expected_damage"].long_name.endswith("(EUR)")
    export(stored("grid"), tmp_path / "grid.nc")
    target = xr.load_dataset(tmp_path / "grid.nc").isel(init=0, lead=1)
    assert [str(target[day].values)[:10] for day in ("first_day", "last_day")] == ["2021-01-01", "2021-03-31"]


@pytest.mark.parametrize("kind", KINDS)
def test_cpt_reads_back(stored, tmp_path, kind):
    mean = stored(kind)["forecast_mean"]
    export(stored(kind), tmp_path / "out.tsv")
    back = nilometer.read(tmp_path / "out.tsv")
    np.testing.assert_allclose(back.values.reshape(mean.shape), mean, rtol=1e-6)
    for name in {"init", "lead", "lat", "lon"} & set(mean.coords):
        np.testing.assert_array_equal(back[name], mean[name])
    assert (back.units, back.step, back.span) == (mean.units, stored(kind).step, stored(kind).span)


def test_cpt_keeps_a_value_like_its_missing_code_and_leaves_no_formula(stored, tmp_path):
    issue = stored("stations")
    issue["forecast_mean"][0, 0] = [-999, np.nan]
    export(issue, tmp_path / "out.tsv")
    back = nilometer.read(tmp_path / "out.tsv")
    np.testing.assert_array_equal(back[0, 0], [-999, np.nan])
    assert back["station"].values.tolist() == ["'=cmd|'_/C_calc'!A0", "Köln_<b>__@x"]
    with pytest.raises(NilometerError, match="Rename one"):
        export(issue.assign_coords(station=["a b", "a_b"]), tmp_path / "out.tsv")


def test_cpt_terciles_are_percentages_from_the_north_down(stored, tmp_path):
    issue = stored("grid")
    issue["flag"][0, 0, 1, 2] = int(Flag.TOO_DRY)
    export(issue, tmp_path / "out.tsv", format="cpt-terciles")
    _, count, *lines = (tmp_path / "out.tsv").read_text().splitlines()
    assert (count, len(lines)) == ("cpt:ncats=3", 3 * 3 * 4)
    assert "cpt:C=3" in lines[8]
    assert "cpt:S=2020-12-01T00:00, cpt:L=1.5 months, cpt:T=2020-12/2021-02" in lines[8]
    expected = [0.25, *100 * issue["prob_above"].values[0, 0, 1, :2], -999]
    np.testing.assert_allclose(np.array(lines[10].split(), float), expected, rtol=1e-6)


def test_the_command_prints_csv_in_which_names_stay_text(stored, tmp_path, capfd):
    export(issue := stored("stations"), tmp_path / "saved.nc")
    code, out, _ = command(capfd, "export", tmp_path / "saved.nc")
    table = pd.read_csv(io.StringIO(out))
    assert (code, table["station"].tolist()) == (0, [f"'{NAMES[0]}", "Köln <b>, @x"] * 3)
    assert set(table["units"]) == {"m3/s"}
    for name in ("prob_exceedance_within", "warning"):
        np.testing.assert_allclose(table[f"{name}_=alert"], issue[name].values.ravel(), rtol=1e-6)
    code, _, error = command(capfd, "export", tmp_path / "saved.nc", "--out", tmp_path / "saved.nc")
    assert (code, "it is the input" in error) == (2, True)
