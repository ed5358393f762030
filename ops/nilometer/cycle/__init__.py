"""The cycle: fetch, find the issues that are due and not published, make them, and score earlier ones.

These are plain functions. Nothing here imports Prefect.
"""

from nilometer.cycle.context import Cycle
from nilometer.cycle.outcome import Outcome
from nilometer.cycle.product import run_product

__all__ = ["Cycle", "Outcome", "run_product"]
