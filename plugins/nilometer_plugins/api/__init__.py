"""What plugins are written with. Import these names from here, not from the modules below."""

from nilometer_plugins.api.distributions import (
    Censored,
    Choice,
    Distribution,
    Mixture,
    Normal,
    Sampled,
    StudentT,
    Transformed,
    ZeroInflated,
)
from nilometer_plugins.api.errors import NilometerError, NilometerWarning
from nilometer_plugins.api.hooks import API_VERSION, hookimpl
from nilometer_plugins.api.inputs import Inputs, Projection, Runs, Series, Sites
from nilometer_plugins.api.processor import Flag, Options, Prediction, Processor, Role, Variable
from nilometer_plugins.api.provider import Part, Provider, Visit
from nilometer_plugins.api.reader import File, Reader, ReaderOptions
from nilometer_plugins.api.section import Section
from nilometer_plugins.api.steps import Step, month_of, year_of
from nilometer_plugins.api.types import Array, Dates

__all__ = [
    "API_VERSION",
    "Array",
    "Censored",
    "Choice",
    "Dates",
    "Distribution",
    "File",
    "Flag",
    "Inputs",
    "Mixture",
    "NilometerError",
    "NilometerWarning",
    "Normal",
    "Options",
    "Part",
    "Prediction",
    "Processor",
    "Projection",
    "Provider",
    "Reader",
    "ReaderOptions",
    "Role",
    "Runs",
    "Sampled",
    "Section",
    "Series",
    "Sites",
    "Step",
    "StudentT",
    "Transformed",
    "Variable",
    "Visit",
    "ZeroInflated",
    "hookimpl",
    "month_of",
    "year_of",
]
