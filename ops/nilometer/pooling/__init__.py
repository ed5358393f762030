"""Combining forecasts. `pool` is a plugin like any other; it lives here because it cross-validates."""

from nilometer.pooling.processor import Pool

__all__ = ["Pool"]
