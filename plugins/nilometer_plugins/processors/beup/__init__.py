"""The Bayesian ensemble uncertainty processor (Reggiani, Renner, Weerts and van Gelder), and a sharper default.

Both recipes fit the `prior` on the gauge record. The published one revises it by each member (`paper`).
The default corrects the ensemble as a whole (`predictors`, `calibration`, `correction`, `dressing`).
"""

from nilometer_plugins.processors.beup.processor import Beup

__all__ = ["Beup"]
