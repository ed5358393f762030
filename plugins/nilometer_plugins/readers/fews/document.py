"""The headers and events of a PI-XML file, as text."""

from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from nilometer_plugins.api import File, NilometerError

_UNRELIABLE = {"6", "7", "8", "9"}
"""The flags of values that FEWS itself treats as missing."""


@dataclass
class TimeSeries:
    """One `series` element."""

    header: dict[str, str] = field(default_factory=dict)
    qualifiers: list[str] = field(default_factory=list)
    seconds: int = 0
    """The time step; 0 if there is none."""
    by_calendar: bool = False
    """Whether it states a step of months or years."""
    issued: str | None = None
    stamps: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)

    @property
    def variable(self) -> str:
        return "/".join([self.header.get("parameterId") or "value", *self.qualifiers])


@dataclass
class Document:
    zone: str = "0"
    """Hours east of UTC, or the name of a zone."""
    series: list[TimeSeries] = field(default_factory=list)


def parse(file: File) -> Document:
    """Entities cannot be declared, so nothing is expanded or fetched."""
    document, text = Document(), list[str]()

    def start(tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        text.clear()
        if tag == "series":
            document.series.append(TimeSeries())
        elif not document.series:
            return
        elif tag == "event":
            unreliable = attributes.get("flag") in _UNRELIABLE
            document.series[-1].stamps.append(_stamp(attributes))
            document.series[-1].values.append("" if unreliable else attributes.get("value", ""))
        elif tag == "forecastDate":
            document.series[-1].issued = _stamp(attributes)
        elif tag == "timeStep":
            document.series[-1].seconds = _seconds(attributes)
            named = {attributes.get("unit"), *attributes}
            document.series[-1].by_calendar = bool(named & {"month", "year", "monthDays", "daysOfMonth"})

    def end(tag: str) -> None:
        if not text or not (content := "".join(text).strip()):
            return
        text.clear()
        tag = tag.rpartition(":")[2]
        if tag in ("timeZone", "daylightSavingObservingTimeZone"):
            document.zone = content
        elif tag == "qualifierId" and document.series:
            document.series[-1].qualifiers.append(content)
        elif document.series:
            document.series[-1].header[tag] = content

    def refuse(*_: object) -> NoReturn:
        raise NilometerError("it has a DOCTYPE, which PI-XML never needs. Remove that declaration.")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text.append, refuse
    try:
        parser.Parse(file.text.lstrip(), True)
    except expat.ExpatError as error:
        raise NilometerError(f"its XML is damaged or cut short ({error}). Fetch it again.") from None
    return document


def _stamp(attributes: dict[str, str]) -> str:
    date, time = attributes.get("date", "").strip(), attributes.get("time", "00:00:00").strip()
    if len(date) != 10 or len(time) != 8:  # some writers leave out leading zeros
        date = "-".join(part.zfill(2) for part in date.split("-"))
        time = ":".join(part.zfill(2) for part in time.split(":"))
    return f"{date}T{time}"


def _seconds(step: dict[str, str]) -> int:
    units = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
    if "times" in step:  # the times of day, such as "08:00" for once a day
        return 86_400 // max(len(step["times"].split()), 1)
    return units.get(step.get("unit", ""), 0) * int(step.get("multiplier", 1)) // int(step.get("divider", 1))
