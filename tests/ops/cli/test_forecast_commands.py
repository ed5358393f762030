import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nilometer
from nilometer.cli import main
from nilometer.cli._request import model_names, parse_assignments, parse_input

GAUGE = "--input=observations=gauge.csv#flow"
PLUGIN = '''
from nilometer_plugins.api import Normal, Options, Processor

class Level(Options):
    level: float = 1.5
    """What to [bold]forecast."""

class Steady(Processor):
    """The same every time."""
    name, options_model = "steady", Level

    def fit(self, inputs):
        return None

    def predict(self, fitted, inputs):
        return Normal(self.options.level + 0.0 * inputs.leads[:, None], 1.0)
'''
NAMES = ["=1+1", "[/bold] $x^$"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command beside simulated monthly records, and gives its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    random, time = np.random.default_rng(0), pd.date_range("1990-01", periods=360, freq="MS")
    columns = {"date": time, "flow": random.gamma(4, size=360), "stage": random.random(360)}
    pd.DataFrame(columns).to_csv("gauge.csv", index=False)
    for name, sites in {"stations": {"station": NAMES}, "grid": {"lat": [0.0, 1], "lon": [5.0, 6]}}.items():
        values = random.standard_normal((360, *map(len, sites.values())))
        xr.DataArray(values, {"time": time, **sites}, name="anomaly").to_netcdf(f"{name}.nc")
    (tmp_path / "steady.py").write_text(PLUGIN)

    def run(line, terminal=False):
        monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal)))
        monkeypatch.setenv("COLUMNS", "160")
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *(re.sub(r"\x1b\[[\d;]*m", "", text) for text in capsys.readouterr())

    return run


def test_a_pipe_and_every_file_hold_the_numbers_of_the_python_function(run):
    flags = "--horizon 2 --init 2015-03 --threshold 5 --members 2 --set span=3 --set probabilities=0.1,0.9"
    code, out, _ = run(f"forecast climatology {GAUGE} {flags} -o f.csv -o f.nc -o f.zarr")
    asked = {"horizon": 2, "thresholds": [5], "members": 2, "span": 3, "probabilities": [0.1, 0.9]}
    expected = nilometer.forecast(
        "climatology", observations=nilometer.read("gauge.csv", "flow"), init="2015-03", **asked
    )
    table = pd.read_csv(io.StringIO(out))
    assert (code, table.valid_time.tolist()) == (0, ["2015-03-01", "2015-04-01"])
    np.testing.assert_allclose(table["quantile_0.9"], expected.forecast_quantile[0, :, 1], rtol=1e-6)
    np.testing.assert_allclose(table.prob_exceedance_5, expected.prob_exceedance[0, :, 0], rtol=1e-6)
    np.testing.assert_allclose(table.member_1, expected.ensemble[0, :, 1], rtol=1e-6)
    pd.testing.assert_frame_equal(pd.read_csv("f.csv"), table)
    xr.testing.assert_equal(xr.load_dataset("f.nc"), expected)
    xr.testing.assert_equal(xr.open_zarr("f.zarr").load(), expected)


def test_station_names_stay_text(run):
    line = "forecast climatology -i observations=stations.nc --horizon 1"
    assert pd.read_csv(io.StringIO(run(line)[1])).station.tolist() == ["'=1+1", NAMES[1]]
    assert NAMES[1] in run(line, terminal=True)[1]


@pytest.mark.system
@pytest.mark.parametrize("command", ["forecast", "hindcast --start 2018"])
@pytest.mark.parametrize("source", ["gauge.csv#flow", "stations.nc", "grid.nc"])
def test_every_kind_of_site_gives_a_table_and_a_picture(run, tmp_path, command, source):
    code, out, _ = run(f"{command} persistence -i observations={source} --horizon 2 -o f.png", terminal=True)
    assert (code, "Lead" in out) == (0, True)
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


def test_hindcast_prints_the_scores_against_the_chosen_reference(run):
    flags = "--horizon 2 --scheme split --start 2015 --reference persistence -o h.nc"
    code, out, _ = run(f"hindcast climatology {GAUGE} {flags}")
    asked = {
        "observations": nilometer.read("gauge.csv", "flow"),
        "horizon": 2,
        "scheme": "split",
        "start": "2015",
    }
    expected = nilometer.verify(xr.load_dataset("h.nc"), reference=nilometer.hindcast("persistence", **asked))
    assert code == 0
    assert (expected.crpss > 0.1).all()  # persistence doubles the error variance of white noise
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)).crpss, expected.crpss, rtol=1e-6)


def test_a_plugin_file_is_listed_and_takes_its_options(run):
    code, out, _ = run("plugins --plugin steady.py")
    assert code == 0
    for text in ("The same every time.", "steady.py", "level = 1.5", "[bold]forecast", "model (optional)"):
        assert text in out
    _, out, _ = run(f"forecast steady {GAUGE} --plugin steady.py --set level=7 --horizon 1")
    assert pd.read_csv(io.StringIO(out)).forecast_mean.tolist() == [7]


def test_the_plugin_files_of_the_configuration_are_listed(run, tmp_path):
    config = tmp_path / "nilometer.toml"
    config.write_text(
        '[service]\nplugins = ["steady.py"]\n[sources.gauge]\nurl = "gauge.csv"\n'
        '[products.flow]\nprocessor = "steady"\ninputs.observations = "gauge"\nschedule = "0 6 1 * *"\n'
    )
    assert "The same every time." in run("plugins --name steady")[1]
    config.write_text("[service")
    code, out, errors = run("plugins")
    assert (code, "climatology" in out, "not listed" in errors) == (0, True, True)
    assert run("plugins --config nilometer.toml")[0] == 2


def test_only_its_own_zarr_store_is_replaced(run, tmp_path):
    xr.Dataset({"kept": 1}).to_zarr("theirs.zarr", zarr_format=2)
    assert run(f"forecast climatology {GAUGE} -o theirs.zarr")[0] == 2
    assert "kept" in xr.open_zarr("theirs.zarr")
    for horizon in (2, 1):
        run(f"forecast climatology {GAUGE} --horizon {horizon} -o f.zarr")
    assert xr.open_zarr("f.zarr").sizes["lead"] == 1
    assert not list(tmp_path.glob(".nilometer*"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast climatology", "No input is given"),
        (f"forecast climatolgy {GAUGE}", "Did you mean 'climatology'"),
        ("forecast climatology -i gauge.csv", "ROLE=PATH"),
        ("forecast climatology -i observation=gauge.csv", "Did you mean 'observations'"),
        ("forecast climatology -i observations=gone.csv", "gone.csv"),
        (f"forecast climatology {GAUGE} {GAUGE}", "given 2 times"),
        (f"forecast raw {GAUGE}", "needs the input 'model'"),
        (f"forecast climatology {GAUGE} --set spam=3", "Did you mean 'span'"),
        (f"forecast climatology {GAUGE} --set span", "OPTION=VALUE"),
        (f"forecast climatology {GAUGE} --set horizon=2 --horizon 3", "Keep one"),
        (f"forecast climatology {GAUGE} --horizon 0", "'horizon' is 0"),
        (f"forecast climatology {GAUGE} --read model.units=mm", "role of an input"),
        (f"forecast climatology {GAUGE} --read observations.unit=mm", "Did you mean 'units'"),
        (f"forecast climatology {GAUGE} -o gauge.csv", "it is an input"),
        (f"forecast climatology {GAUGE} -o f.xls", ".csv, .nc, .zarr, .png"),
        (f"forecast climatology {GAUGE} -o gone/f.csv", "no local folder"),
        (f"forecast climatology {GAUGE} --plugin gone.py", "did not load"),
        (f"hindcast climatology {GAUGE} --scheme loo", "leave-one-year-out"),
        ("plugins --name climatolgy", "Did you mean 'climatology'"),
    ],
)
def test_bad_usage_is_named_and_exits_with_2(run, line, message):
    code, out, errors = run(line)
    assert (code, out) == (2, "")
    assert message in errors


def test_a_hash_in_a_file_name_is_not_a_variable(tmp_path):
    (path := tmp_path / "gauge #2.csv").touch()
    assert parse_input(f"observations={path}").variable is None
    source = parse_input(f"model:a={path}#well #3")
    assert (source.name, source.path, source.variable) == ("a", str(path), "well #3")


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        ("model=x/a.nc model:mine=x/b.nc", ["a", "mine"]),
        ("model=x.nc#a model=x.nc#b", ["a", "b"]),
        ("model=a/rain.nc model=b/rain.nc", ["a/rain", "b/rain"]),
    ],
)
def test_models_get_distinct_names(typed, names):
    assert model_names([parse_input(text) for text in typed.split()]) == names


def test_values_are_numbers_lists_tables_or_text():
    typed = ["a=1", "b=true", "c=paper", "d=1991,2020", "e.f=2.5", "g=,", "h=2020-01-01", "i=m3/s"]
    expected = {"a": 1, "b": True, "c": "paper", "d": [1991, 2020], "e": {"f": 2.5}, "g": ","}
    assert parse_assignments(typed, "--set", "") == expected | {"h": "2020-01-01", "i": "m3/s"}
