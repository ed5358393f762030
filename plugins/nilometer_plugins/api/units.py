"""The units of temperature, precipitation and discharge, as files spell them, and what each is worth."""

import re
from dataclasses import dataclass
from typing import Literal

CUBIC_FOOT = 0.3048**3
ACRE_FOOT = 43_560 * CUBIC_FOOT
DAY = 86_400.0


@dataclass(frozen=True)
class Unit:
    """A value in this unit is `value * scale + offset` in degC, mm, mm/day or m3/s."""

    name: str
    """The spelling that UDUNITS and the CF conventions accept."""
    quantity: Literal["temperature", "precipitation", "discharge"]
    scale: float = 1.0
    offset: float = 0.0
    per: Literal["period", "month", "year"] | None = None
    """For a depth of precipitation that is not a rate per day: over how long it fell."""


_SPELLINGS = {
    Unit("degC", "temperature"): "c °c degreec degreesc celsius degreecelsius degreescelsius celsiusscale"
    " gradencelsius",
    Unit("K", "temperature", offset=-273.15): "degk degreek degreesk kelvin kelvinscale",
    Unit("degF", "temperature", 5 / 9, -160 / 9): "f °f degreef degreesf fahrenheit degreesfahrenheit",
    Unit("mm", "precipitation", per="period"): "millimeter millimeters millimetre millimetres kgm-2 kg/m2",
    Unit("inches", "precipitation", 25.4, per="period"): "in inch",
    Unit("mm/month", "precipitation", per="month"): "mmmonth-1 mm/mon mm/mo mmpermonth",
    Unit("mm/year", "precipitation", per="year"): "mmyear-1 mm/yr mmyr-1 mm/a mmperyear",
    Unit("mm/day", "precipitation"): "mmday-1 mm/d mmd-1 mmperday kgm-2day-1 kgm-2d-1",
    Unit("inches/day", "precipitation", 25.4): "in/day in/d inch/day",
    Unit("mm/h", "precipitation", 24.0): "mm/hr mm/hour mmh-1 mmhr-1",
    Unit("mm/s", "precipitation", DAY): "mms-1 kgm-2s-1 kg/m2/s kg/m2s",
    Unit("m3/s", "discharge"): "m3s-1 m3s m3/sec cms cumec cumecs",
    Unit("L/s", "discharge", 1e-3): "ls-1",
    Unit("ft3/s", "discharge", CUBIC_FOOT): "cfs ft3s-1 ft3/sec cusecs cubicfeetpersecond",
    Unit("1000 ft3/s", "discharge", 1e3 * CUBIC_FOOT): "kcfs",
    Unit(
        "acre_foot/day", "discharge", ACRE_FOOT / DAY
    ): "af/day af/d afd ac-ft/day acre-ft/day acre-feet/day",
    Unit("1000 acre_foot/day", "discharge", 1e3 * ACRE_FOOT / DAY): "taf/day taf/d kaf/day",
    Unit("ML/day", "discharge", 1e3 / DAY): "ml/d mlday-1 megalitresperday",
    Unit("1e6 m3/day", "discharge", 1e6 / DAY): "mcm/day mcm/d 106m3/day hm3/day",
}


def _key(text: str) -> str:
    return re.sub(r"[\s_^*.]", "", text.lower()).translate(str.maketrans("²³º⁻¹", "23°-1"))


_UNITS = {_key(word): unit for unit, words in _SPELLINGS.items() for word in [unit.name, *words.split()]}


def parse(text: str) -> Unit | None:
    """The unit that `text` spells, if it is one of those known here."""
    return _UNITS.get(_key(text))


def canonical(text: str) -> str:
    """The standard spelling of `text`; unknown units are returned as they are."""
    unit = parse(text)
    return unit.name if unit else text
