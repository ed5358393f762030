import numpy as np
import pytest
import xarray as xr
from nilometer_emos import Emos

import nilometer
from nilometer_plugins.testing import conformance

TestConformance = conformance(nilometer, Emos)


def test_it_recovers_the_coefficients_of_a_simulation():
    rng, years = np.random.default_rng(0), {"init": np.arange(1, 6001), "lead": [0], "member": [0, 1]}
    mean, spread = rng.normal(size=6000), rng.uniform(0, 1.5, 6000)
    mean[-1], spread[-1] = 2, 1.4
    truth = 1 + 0.5 * mean + np.sqrt(2 + spread**2) * rng.normal(size=6000)
    model = xr.DataArray((mean[:, None] + spread[:, None] * [-1, 1])[:, None], years)
    forecast = nilometer.forecast(
        Emos, observations=xr.DataArray(truth, {"time": years["init"]}), model=model
    )
    assert forecast["forecast_mean"].item() == pytest.approx(1 + 0.5 * 2, abs=0.1)
    assert forecast["forecast_std"].item() == pytest.approx(np.sqrt(2 + 1.4**2), rel=0.05)
