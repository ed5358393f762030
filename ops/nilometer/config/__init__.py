"""`nilometer.toml`: its tables, its schedules, and the templates that `init` writes it from."""

from nilometer.config.loading import Config, load
from nilometer.config.schedule import Schedule
from nilometer.config.tables import Product

__all__ = ["Config", "Product", "Schedule", "load"]
