"""The value of each threshold at each site."""

import numpy as np

from nilometer.engine.settings import Settings
from nilometer.validation import suggestion
from nilometer_plugins.api import Array, NilometerError, Sites


def threshold_values(settings: Settings, sites: Sites) -> Array:
    """(threshold, site); NaN at a station for which a threshold has no value."""
    given = settings.thresholds
    named = given if isinstance(given, dict) else {str(value): value for value in given}
    values = np.full((len(named), sites.count), np.nan)
    columns = {name: column for column, name in enumerate(sites.names or ())}
    for row, (name, value) in enumerate(named.items()):
        if not isinstance(value, dict):
            values[row] = value
            continue
        for station, level in value.items():
            if station not in columns:
                raise NilometerError(
                    f"The threshold '{name}' names the station '{station}', which the observations lack. "
                    f"{suggestion(station, list(columns)[:50])}"
                )
            values[row, columns[station]] = level
    return values
