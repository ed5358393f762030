import pytest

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
