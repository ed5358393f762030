"""Names for the arrays that pass between the service and its plugins."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Dates: TypeAlias = NDArray[np.datetime64]
"""Starts of periods, as `datetime64[D]`."""
