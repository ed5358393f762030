"""Every registered processor passes the suite, and the suite catches faulty ones."""

import numpy as np
import pytest

import nilometer
from nilometer.registry import installed
from nilometer_plugins.api import Normal, Processor
from nilometer_plugins.testing import conformance

# What a processor is for, where that is not monthly data with initialised runs.
USES = {
    "beup": [{"step": "day"}],
    "bpf": [{}, {"step": "year", "model": "projection", "roles": ["observations", "model"]}],
    "hk": [{}, {"step": "year"}],
    "quantile_mapping": [{"calibrated": False}],
}

for name, offer in installed().offers("processor").items():
    for number, use in enumerate(USES.get(name, [{}])):
        globals()[f"Test_{name}_{number}"] = conformance(nilometer, offer.plugin, **use)


def faulty(mean, std):
    class Faulty(Processor):
        name = "faulty"

        def fit(self, inputs):
            return None

        def predict(self, fitted, inputs):
            return Normal(np.full((len(inputs.leads), inputs.sites.count), mean()), std)

    return conformance(nilometer, Faulty)()


def test_the_suite_catches_overconfidence():
    with pytest.raises(AssertionError, match="80% intervals held"):
        faulty(lambda: 20.0, 0.3).test_its_intervals_hold_what_they_promise()


def test_the_suite_catches_unseeded_randomness():
    with pytest.raises(AssertionError):
        faulty(np.random.default_rng().normal, 1.0).test_the_same_seed_gives_the_same_result()


def test_the_suite_catches_quantiles_out_of_order():
    with pytest.raises(AssertionError, match="out of order"):
        faulty(lambda: 20.0, -1.0).test_the_forecast_is_whole_and_ordered("series")


def test_the_suite_catches_a_leak(monkeypatch):
    monkeypatch.setattr("nilometer.engine.folds.Fold.seen", lambda self, series: series)
    with pytest.raises(AssertionError):
        faulty(lambda: 20.0, 1.0).test_a_target_does_not_leak_into_its_leave_one_year_out_forecast()
