import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import nilometer
from nilometer.scaffold import write_package
from nilometer.verification.league import league
from nilometer_plugins.testing import simulate


def run(*arguments, cwd):
    return subprocess.run([sys.executable, "-m", *arguments], cwd=cwd, capture_output=True, text=True)


def test_the_league_ranks_the_informed_forecast_first(tmp_path):
    for role, array in simulate(["observations", "model"]).items():
        array.assign_attrs(step="month").to_netcdf(tmp_path / f"{role}.nc")
    inputs = [
        "-i",
        "observations=observations.nc",
        "-i",
        "model=model.nc",
        "--scheme",
        "split",
        "--start",
        "2005",
    ]
    done = run(
        "nilometer", "compare", "persistence", "raw", "--pool", *inputs, "--out", "league.png", cwd=tmp_path
    )
    table = pd.read_csv(io.StringIO(done.stdout)).groupby("processor", sort=False).mean()
    assert list(table.index)[-1] == "persistence"
    assert table.crps["pool"] < 1.02 * table.crps["raw"]
    assert (tmp_path / "league.png").read_bytes().startswith(b"\x89PNG")


def test_all_are_scored_on_the_cases_that_all_have():
    whole = nilometer.hindcast("climatology", start=2010, horizon=2, **simulate(["observations"]))
    patchy = whole.isel(init=slice(12, None)).copy(deep=True)
    patchy["forecast_mean"][:10] = np.nan
    table = league({"whole": whole, "patchy": patchy})
    assert (table.sample_size == 120 - 12 - 10 - 1).all()
    np.testing.assert_array_equal(table.crps[0], table.crps[1])


@pytest.mark.parametrize("name", ["../up", "Two Words", "climatology", "plugins"])
def test_a_new_plugin_needs_a_free_and_plain_name(tmp_path, name):
    with pytest.raises(nilometer.NilometerError, match=r"cannot name|is taken"):
        write_package(name, tmp_path, ["climatology"])
    assert not list(tmp_path.iterdir())


def test_a_new_plugin_passes_its_own_tests_and_is_never_overwritten(tmp_path):
    assert run("nilometer", "plugins", "new", "my-method", cwd=tmp_path).returncode == 0
    tests = run("pytest", "-q", cwd=tmp_path / "nilometer-my-method")
    assert tests.returncode == 0, tests.stdout
    with pytest.raises(nilometer.NilometerError, match="File exists"):
        write_package("my_method", tmp_path, [])
