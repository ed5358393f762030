"""From a source in the configuration to an array, by way of the input archive."""

from nilometer.sources.fetcher import Fetched, Fetcher
from nilometer.sources.source import Source

__all__ = ["Fetched", "Fetcher", "Source"]
