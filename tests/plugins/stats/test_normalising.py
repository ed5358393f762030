import numpy as np
import pytest

from nilometer_plugins.api import Step
from nilometer_plugins.stats import fgn
from nilometer_plugins.stats.normalising import Seasons, amounts, normaliser

MONTHS = Seasons.of(Step.MONTH.add("1950-01-01", np.arange(600)), Step.MONTH)


def test_the_power_that_made_a_series_is_found_and_undone():
    noise = np.random.default_rng(0).normal(size=600)
    values = np.stack([np.exp(noise), np.maximum(1 + noise, 0) ** 2, noise, 1 - np.exp(noise / 3)], axis=1)
    form = normaliser(values, MONTHS, amounts(values))
    assert form.power == pytest.approx([0.01, 0.5, 1, 1.5])
    rows = form.at(MONTHS.index)
    assert rows.restore(rows.transform(values)) == pytest.approx(values)
    assert rows.scores(values).var(axis=0) + form.hidden_variance == pytest.approx(1, abs=0.08)


def test_persistence_passes_for_neither_skewness_nor_a_seasonal_spread():
    values = fgn.simulate(0.95, 600, 200, np.random.default_rng(1))
    form = normaliser(values, MONTHS, amounts(values))
    assert (form.power == 1).mean() > 0.9
    assert (np.ptp(form.spread, axis=0) == 0).mean() > 0.9


def test_a_seasonal_spread_is_found():
    spread = 1 + 0.5 * np.cos(np.arange(12) * np.pi / 6)
    values = spread[MONTHS.index, None] * np.random.default_rng(2).normal(size=(600, 50))
    assert normaliser(values, MONTHS, amounts(values)).spread.mean(axis=1) == pytest.approx(spread, rel=0.06)


def test_temperatures_are_never_amounts():
    values = np.array([[0.0, 280.0, -1.0], [9.0, 281.0, 9.0]])
    assert amounts(values).tolist() == [True, False, False]
    assert amounts(values, "discharge").tolist() == [True, True, False]
    assert not amounts(values, "temperature").any()
