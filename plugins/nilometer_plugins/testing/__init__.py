"""The conformance suite that every processor should pass. In a pytest file:

import nilometer
from nilometer_plugins.testing import conformance

TestMine = conformance(nilometer, Mine)
"""

from nilometer_plugins.testing.simulation import simulate
from nilometer_plugins.testing.suite import conformance

__all__ = ["conformance", "simulate"]
