import numpy as np
import pytest
from scipy.special import ndtr

import nilometer
from nilometer_plugins.processors.stocsips import Stocsips
from nilometer_plugins.testing import conformance

PAPER = {"recipe": "paper"}
TestPaper = conformance(nilometer, Stocsips, options=PAPER, calibrated=False)


@pytest.fixture(scope="module")
def inputs(data):
    temperature = nilometer.read(data / "climate/gistemp/v3_2018-08/GLB.Ts+dSST.csv")
    forcing = nilometer.read(data / "climate/co2/RCP45_MIDYR_CONC.DAT", "CO2EQ")
    return {"observations": temperature.sel(time=slice("1880", "2017")), "forcing": forcing}


def test_the_parameters_are_those_of_table_5(inputs):
    forecast = nilometer.forecast("stocsips", options=PAPER, **inputs)
    assert forecast["param_sensitivity"].item() == pytest.approx(2.10, abs=0.04)
    assert forecast["param_hurst"].item() == pytest.approx(0.92, abs=0.01)
    assert forecast["param_sigma"].item() == pytest.approx(0.183, abs=0.003)


@pytest.mark.system
def test_the_hindcast_has_the_errors_of_table_7(inputs):
    hindcast = nilometer.hindcast(
        "stocsips", scheme="in-sample", start="1931", end="2017", leads=[0, 2, 5, 11], options=PAPER, **inputs
    )
    error, spread = hindcast["forecast_mean"] - hindcast["observed"], hindcast["forecast_std"]
    rmse = np.sqrt((error**2).mean("init")).values
    z = error / spread
    crps = spread * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi))
    assert rmse == pytest.approx([0.108, 0.128, 0.139, 0.148], abs=0.003)
    assert crps.mean("init").values == pytest.approx(rmse / np.sqrt(np.pi), rel=0.03)
