import subprocess
import sys

import pytest
import xarray as xr

from nilometer.config import load
from tests.ops.deployments import SOURCE, command, configure, contents, product, write_series


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "nilometer", "--help"], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert loaded & {"numpy", "pandas", "xarray", "prefect", "pydantic", "scipy"} == set()


def test_check_reports_every_fault_and_publishes_nothing(tmp_path, capsys):
    write_series(tmp_path / "gauge.csv", "2000-01", "2026-05")
    code, out, _ = command(capsys, "check", "--config", configure(tmp_path, SOURCE, product()))
    assert (code, "2000-01-01 to 2026-05-01" in out, "1 due, up to 2026-06-01" in out) == (0, True, True)
    tables = (
        '[service]\nplugins = ["gone.py"]\n[sources.lost]\nurl = "lost.csv"',
        product(more="options = { odd = 1 }"),
    )
    code, _, err = command(capsys, "check", "--config", configure(tmp_path, SOURCE, *tables))
    assert code == 2
    assert [line.split(": ")[1] for line in err.splitlines()] == ["source lost", "product level", "plugins"]
    assert contents(tmp_path / "store") == {}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--product", "levle"], "Did you mean 'level'?"),
        (["--as-of", "20/12/2026"], "YYYY-MM-DD"),
        (["--config", "nowhere.toml"], "nilometer init"),
    ],
)
def test_bad_usage_exits_with_2(tmp_path, capsys, arguments, message):
    code, _, err = command(
        capsys, "run", "--local", "--config", configure(tmp_path, SOURCE, product()), *arguments
    )
    assert (code, message in err) == (2, True)


def test_the_demo_leaves_a_real_deployment_alone(tmp_path, capsys):
    before = configure(tmp_path, SOURCE, product()).read_text()
    assert command(capsys, "demo", tmp_path)[0] == 2
    assert (tmp_path / "nilometer.toml").read_text() == before


@pytest.mark.system
def test_the_demo_publishes_every_product_and_says_which_are_simulated(tmp_path, capsys):
    code, out, err = command(capsys, "demo", tmp_path)
    assert code == 0, err
    config = load(tmp_path)
    origins = {
        name: xr.open_zarr(config.store.forecasts(name).url).attrs["data_origin"] for name in config.products
    }
    assert (origins["global-temperature"], origins["pacific-temperature"]) == ("simulated", "real")
    (page,) = tmp_path.glob("store/bulletins/*/index.html")
    assert str(page) in out
    assert page.read_text().count("Made from simulated data") == list(origins.values()).count("simulated")
