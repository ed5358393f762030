import numpy as np
import pandas as pd
import pytest

from nilometer.config import load
from nilometer.cycle.evidence import live_scores
from nilometer_plugins.api import Flag
from tests.ops.deployments import SOURCE, command, configure, contents, cycle, product, write_series

HINDCAST = "{ start = 2011 }"
PLUGIN = """
import numpy as np
from nilometer_plugins.api import Normal, Options, Processor

class Settings(Options):
    spread: float = 1.0

class Damped(Processor):
    '''Right about the AR(1) series at lead 0, and useless later.'''
    name, version, options_model = "damped", "1", Settings
    def fit(self, inputs):
        return None
    def predict(self, fitted, inputs):
        mean = np.where(inputs.leads[:, None] == 0, 0.8 * inputs.observations.values[-1], 9.0)
        return Normal(mean, self.options.spread)
"""


def deployment(folder, last="2026-05", hindcast=HINDCAST, more=""):
    folder.mkdir(exist_ok=True)
    write_series(folder / "gauge.csv", "1990-01", last)
    (folder / "damped.py").write_text(PLUGIN)
    table = product(processor="damped", hindcast=hindcast, more=more)
    return configure(folder, '[service]\nplugins = ["damped.py"]', SOURCE, table)


def unskilled(path):
    return (load(path).store.forecasts("level").open()["flag"].values & Flag.NO_SKILL > 0).tolist()


@pytest.mark.system
def test_the_hindcast_is_built_once_and_again_when_options_or_version_change(tmp_path):
    path = deployment(tmp_path)
    assert cycle(path, "2026-05-20").warnings == []
    first = contents(tmp_path / "store/hindcasts")
    cycle(path, "2026-06-20")
    assert unskilled(path) == [[False, True, True]] * 2
    assert contents(tmp_path / "store/hindcasts") == first
    store = load(path).store
    assert live_scores(store, "level").open()["sample_size"].values.tolist() == [1, 0, 0]
    assert store.scores("level").open()["sample_size"].min() > 150

    deployment(tmp_path, more="options = { spread = 2.0 }")
    assert cycle(path, "2026-06-20").published == []
    assert (store.hindcasts("level").open()["forecast_std"] == 2).all()
    (tmp_path / "damped.py").write_text(PLUGIN.replace('"1"', '"2.0"'))
    cycle(path, "2026-06-20")
    assert store.hindcasts("level").attrs()["processor_version"] == "2.0"


@pytest.mark.system
def test_an_issue_from_the_past_is_judged_by_the_past_and_leaves_the_longer_hindcast(tmp_path):
    path = deployment(tmp_path)
    cycle(path, "2026-06-20")
    before = contents(tmp_path / "store/scores")
    cycle(path, "2011-03-20")
    assert unskilled(path) == [[True, True, True], [False, True, True]]  # two cases demonstrate nothing
    assert contents(tmp_path / "store/scores") == before


@pytest.mark.parametrize("hindcast", ["false", "{ start = 2030 }"])
def test_without_a_hindcast_nothing_has_demonstrated_skill(tmp_path, hindcast):
    outcome = cycle(path := deployment(tmp_path, hindcast=hindcast), "2026-06-20")
    assert unskilled(path) == [[True, True, True]]
    assert ["There is no hindcast" in each for each in outcome.warnings] == [True] * (hindcast != "false")


@pytest.mark.system
def test_status_warns_when_live_coverage_leaves_its_range(tmp_path, capsys):
    path = deployment(tmp_path, hindcast="false", more="start = 2025")
    path.write_text(path.read_text().replace("horizon = 3", "horizon = 1"))
    cycle(path, "2026-06-20")
    assert "interval held" not in command(capsys, "status", "--config", path)[2]
    revised = pd.read_csv(tmp_path / "gauge.csv")["level"].to_numpy() + np.float64(10)
    write_series(tmp_path / "gauge.csv", "1990-01", "2026-05", revised)
    cycle(path, "2026-06-20")
    code, _, err = command(capsys, "status", "--config", path)
    assert code == 0
    assert "The 80% interval held 0% of observations at lead 0 over 17 forecasts" in err


@pytest.mark.parametrize(
    "lost", ["hindcasts/level.zarr/.zmetadata", "observations/level.zarr/.zgroup", "scores/level.zarr/lead/0"]
)
def test_damage_to_what_can_be_made_again_stops_no_issue(tmp_path, lost):
    write_series(tmp_path / "gauge.csv", "2015-01", "2026-05")
    path = configure(tmp_path, SOURCE, product(hindcast="{ start = 2025 }"))
    cycle(path, "2026-05-20")
    (tmp_path / "store" / lost).unlink()
    outcome = cycle(path, "2026-06-20")
    assert (outcome.published, outcome.error) == (["2026-06-01"], None)
    assert any("made again" in each and lost.split(".")[0] in each for each in outcome.warnings)
    assert (load(path).store.verify(), (tmp_path / "store" / lost).exists()) == ([], True)
