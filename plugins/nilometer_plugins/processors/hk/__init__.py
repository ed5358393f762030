"""Bayesian forecasts of a stationary, persistent series from its own past (Tyralis 2015, chapter 4)."""

from nilometer_plugins.processors.hk.processor import Hk

__all__ = ["Hk"]
