"""From a source in the configuration to an array, by way of the input archive."""

from nilometer.sources.fetcher import Fetched, Fetcher, probe
from nilometer.sources.source import OPERATIONAL, Source
from nilometer.sources.state import hashes_in_use, source_state

__all__ = ["OPERATIONAL", "Fetched", "Fetcher", "Source", "hashes_in_use", "probe", "source_state"]
