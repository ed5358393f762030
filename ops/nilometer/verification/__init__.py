"""Scoring forecasts against what was then observed."""

from nilometer.verification.alerts import coverage_warning, no_skill
from nilometer.verification.pooling import verify

__all__ = ["coverage_warning", "no_skill", "verify"]
