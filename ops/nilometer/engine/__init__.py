"""What the service does for every processor, live and in hindcasts alike.

`job` leads: `problem` settles what is forecast, `folds` what each fit may learn from, `tiles` runs the
processor on a block of sites, `summary` turns its distributions into numbers, `dataset` labels them.
"""

from nilometer.engine.fits import Fit
from nilometer.engine.job import Job
from nilometer.engine.settings import Settings

__all__ = ["Fit", "Job", "Settings"]
