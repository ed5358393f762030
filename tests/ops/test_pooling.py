import numpy as np
import pytest
from scipy.optimize import minimize

import nilometer
from nilometer import NilometerError
from nilometer.pooling.products import spelt_out
from nilometer.pooling.weights import LEVELS, best_weights, crps_matrix
from nilometer_plugins.testing import simulate


def test_the_matrix_gives_the_crps_of_the_pooled_members():
    quantiles = np.random.default_rng(0).normal(size=(2, len(LEVELS), 1, 1))
    members, shares = quantiles.ravel(), np.repeat([0.3, 0.7], len(LEVELS)) / len(LEVELS)
    x = np.linspace(-6, 6, 240_001)
    integral = np.trapezoid(((members <= x[:, None]) @ shares - (x >= 0.4)) ** 2, x)  # the definition
    matrix = crps_matrix(quantiles, np.array([[0.4]]))[..., 0, 0]
    assert np.array([0.3, 0.7]) @ matrix @ [0.3, 0.7] == pytest.approx(integral, abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_weights_are_those_that_scipy_finds(seed):
    root = np.random.default_rng(seed).normal(1, 1, (4, 6))
    matrix = root @ root.T
    on_simplex = {"bounds": [(0, 1)] * 4, "constraints": {"type": "eq", "fun": lambda w: w.sum() - 1}}
    best = minimize(lambda w: w @ matrix @ w, np.full(4, 0.25), tol=1e-12, **on_simplex).x
    np.testing.assert_allclose(
        best_weights(matrix[..., None, None], np.array([[1e9]])).ravel(), best, atol=2e-3
    )


def test_each_station_leans_on_the_component_that_knows_it():
    inputs = simulate(["observations", "model"], "stations")
    good = inputs["model"]
    models = {"west": good + 5.0 * (good.station >= "d"), "east": good + 5.0 * (good.station < "d")}
    components = [{"processor": "raw", "label": name, "models": [name]} for name in models]
    result = nilometer.forecast(
        "pool", observations=inputs["observations"], model=models, options={"components": components}
    )
    west = result.param_weight.sel(component="west").mean(["init", "lead"]).values
    assert (west[:3] > 0.85).all()
    assert (west[3:] < 0.15).all()


PRODUCTS = {
    "memory": {"processor": "stocsips", "inputs": {"observations": "t", "forcing": "co2"}, "horizon": 6},
    "models": {"processor": "raw", "inputs": {"observations": "t", "model": ["a", "b"]}, "options": {}},
    "plain": {"processor": "climatology", "inputs": {"observations": "t"}},
    "one": {"processor": "raw", "inputs": {"observations": "t", "model": "a"}},
    "rain": {"processor": "climatology", "inputs": {"observations": "p"}},
}


def test_a_pool_of_products_takes_their_inputs_and_the_first_ones_leads():
    table = spelt_out({"pool": ["memory", "models", "one"], "title": "Both"}, PRODUCTS, "here")
    assert table["inputs"] == {"observations": "t", "forcing": "co2", "model": {"a": "a", "b": "b"}}
    assert (table["horizon"], table["title"]) == (6, "Both")
    assert [each.get("models") for each in table["options"]["components"]] == [None, ["a", "b"], ["a"]]


def test_a_pool_warns_and_is_tested_as_its_first_product_is():
    shared = {"thresholds": {"flood": 9}, "cost_loss": {"flood": 0.2}, "hindcast": {"start": 2001}}
    products = PRODUCTS | {"memory": PRODUCTS["memory"] | shared}
    assert shared.items() <= spelt_out({"pool": ["memory", "one"]}, products, "here").items()
    own = spelt_out({"pool": ["memory", "one"], "thresholds": [5], "leads": [2]}, products, "here")
    assert not {"cost_loss", "horizon"} & set(own)
    assert "thresholds" not in spelt_out({"pool": ["memory", "one"], "units": "degF"}, products, "here")


def test_a_source_of_several_models_is_pooled_whole_or_refused():
    inputs = simulate(["observations", "model"], "series")
    sources = {"a": inputs["model"].expand_dims(model=["x", "y"]), "b": inputs["model"]}

    def forecast(*names):
        table = spelt_out({"pool": list(names)}, PRODUCTS, "here")
        model = {name: sources[name] for name in table["inputs"]["model"]}
        return nilometer.forecast(
            "pool", observations=inputs["observations"], model=model, options=table["options"]
        )

    assert forecast("one", "plain")["param_weight"].notnull().all()
    with pytest.raises(NilometerError, match="No component of the pool names the models x, y"):
        forecast("one", "models")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"pool": ["memory", "rain"]}, "differ in `observations`"),
        ({"pool": ["memory", "modls"]}, "Did you mean 'models'"),
        ({"pool": "memory"}, "two or more products"),
        ({"pool": ["memory", "models"], "processor": "hk"}, "`processor` follows from `pool`"),
    ],
)
def test_a_pool_that_cannot_be_is_refused(table, message):
    with pytest.raises(NilometerError, match=message):
        spelt_out(table, PRODUCTS, "here")
