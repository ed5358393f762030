"""Scores of hindcasts that the registered processors make."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtri

import nilometer
from nilometer import registry
from nilometer.verification import no_skill

PROCESSORS = registry.installed().offers("processor")


@pytest.mark.system
def test_stocsips_scores_as_in_table_7_of_its_paper(data):
    hindcast = nilometer.hindcast(
        "stocsips",
        observations=nilometer.read(data / "climate/gistemp/v3_2018-08/GLB.Ts+dSST.csv").sel(
            time=slice("2017")
        ),
        forcing=nilometer.read(data / "climate/co2/RCP45_MIDYR_CONC.DAT"),
        options={"recipe": "paper"},
        scheme="in-sample",
        start="1931",
        leads=[0, 2, 5, 11],
    )
    found = nilometer.verify(hindcast, resamples=0)
    np.testing.assert_allclose(found.rmse, [0.108, 0.128, 0.139, 0.148], atol=0.003)
    np.testing.assert_allclose(found.crps, found.rmse / np.pi**0.5, rtol=0.03)


@pytest.mark.system
@pytest.mark.parametrize("scheme", ["past-only", "leave-one-year-out"])
@pytest.mark.parametrize("name", sorted(PROCESSORS))
def test_no_processor_finds_skill_in_noise(name, scheme):
    random, time = np.random.default_rng(0), pd.date_range("1981-01", periods=480, freq="MS")
    stations = {"station": list("abcdefgh")}
    inputs = {"observations": xr.DataArray(10 + random.standard_normal((480, 8)), {"time": time, **stations})}
    if PROCESSORS[name].plugin.roles.get("model"):
        runs = {"init": time[8::12], "lead": [0], "member": np.arange(10), **stations}
        inputs["model"] = xr.DataArray(10 + random.standard_normal((40, 1, 10, 8)), runs)
    hindcast = nilometer.hindcast(name, scheme=scheme, start="2001", horizon=1, **inputs)
    found = nilometer.verify(hindcast).isel(lead=0)
    for skill in ("crpss", "msss", "rpss"):
        assert found[f"{skill}_low"] < found.chance_skill
    assert no_skill(found, significance=0.01).all()


def test_chance_skill_is_what_knowing_the_climate_gains_on_noise():
    random, time = np.random.default_rng(1), pd.date_range("1981", periods=30, freq="YS")
    observations = xr.DataArray(random.standard_normal((30, 2000)), {"time": time, "station": range(2000)})
    hindcast = nilometer.hindcast(
        "climatology", observations=observations, scheme="split", start="2001", horizon=1
    )
    hindcast["forecast_mean"] *= 0
    hindcast["forecast_quantile"] = 0 * hindcast.forecast_quantile + ndtri(hindcast.probability)
    found = nilometer.verify(hindcast, resamples=0)
    assert found.chance_skill == pytest.approx(1 / 21)
    np.testing.assert_allclose([found.msss, found.crpss], 1 / 21, atol=0.008)
