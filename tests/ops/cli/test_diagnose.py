import re

import matplotlib.image
import numpy as np
import pytest

from benchmarks.hk import labelled, nile
from nilometer.cli import _diagnosis, main
from nilometer_plugins.stats import fgn


@pytest.fixture
def diagnose(tmp_path, capsys, monkeypatch):
    """Saves an array as CSV and runs the command on it; gives the exit code and all that was printed."""
    monkeypatch.setattr(_diagnosis, "_SIMULATED_VALUES", 0)

    def run(array, *arguments, name="flow"):
        path = tmp_path / "series.csv"
        array.to_dataframe(name).to_csv(path)
        with pytest.raises(SystemExit) as stopped:
            main(["diagnose", str(path), *map(str, arguments)])
        return stopped.value.code, "".join(capsys.readouterr())

    return run


def likeliest(text):
    return float(re.search(r"Maximum likelihood +(\S+)", text)[1])


@pytest.mark.system
def test_the_nile_is_persistent_and_its_name_stays_text(diagnose, tmp_path):
    name = r"[bold]flow $\x$"
    code, text = diagnose(nile(), "--out", tmp_path / "nile.png", name=name)
    assert code == 0
    assert re.search(r"Maximum likelihood +0\.805 +0\.[67]\d+ to 0\.9\d+ +928\.2 +170\.88", text)
    assert "is persistent" in text
    assert name in text
    assert matplotlib.image.imread(tmp_path / "nile.png")[..., 0].std() > 0.05


@pytest.mark.system
def test_neither_seasons_nor_a_removed_trend_pass_for_persistence(diagnose):
    months = np.arange(480)
    values = np.random.default_rng(0).normal(size=480) + 5 * np.cos(months * np.pi / 6) + months / 50
    values[[5, 100]] = np.nan
    assert likeliest(diagnose(labelled(values, "M"))[1]) > 0.8
    text = diagnose(labelled(values, "M"), "--detrend")[1]
    assert "cannot be told from white noise" in text
    assert "478 months, 2 missing" in text
    assert "37 years, 1 missing" in diagnose(labelled(values[:468], "M"), "--step", "year")[1]


def test_one_station_is_chosen_by_name(diagnose):
    values = fgn.simulate(0.7, 25, 2, np.random.default_rng(0))
    code, text = diagnose(labelled(values))
    assert (code, "--set station=NAME" in text) == (2, True)
    text = diagnose(labelled(values), "--set", "station=s00001")[1]
    assert likeliest(text) == pytest.approx(fgn.fit(values[:, 1]).hurst, abs=0.001)


@pytest.mark.parametrize(
    ("values", "step", "arguments", "message"),
    [
        (np.arange(10.0), "Y", [], "needs 20 whole years, and it has 10"),
        (np.arange(24.0), "M", [], "needs 3 years"),
        (np.full(40, 0.1), "Y", [], "is constant"),
        (np.arange(48.0) % 12, "M", [], "constant without the annual cycle"),
        (np.arange(40.0), "Y", ["--detrend"], "constant without a straight line"),
        (np.arange(40.0), "Y", ["--step", "month"], "Leave out --step"),
        (np.arange(40.0), "Y", ["--out", "plots.csv"], "End its name in .png"),
        (np.where(np.arange(2400) % 2, np.nan, 1.0), "D", [], "Use a longer --step"),
    ],
)
def test_what_cannot_be_diagnosed_is_refused(diagnose, values, step, arguments, message):
    code, text = diagnose(labelled(values, step), *arguments)
    assert code == 2
    assert message in text
