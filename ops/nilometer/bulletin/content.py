"""The content model. Every word of a bulletin is here as plain text; the templates only lay it out."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from nilometer.figures.canvas import Key, Panel

FORMAT = 1


def _finite(value: Any) -> float | None:
    return float(f"{value:.7g}") if value is not None and np.isfinite(value) else None


Number = Annotated[float | None, BeforeValidator(_finite)]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Text(Part):
    kind: Literal["heading", "paragraph", "small"] = "paragraph"
    text: str


class Cell(Part):
    text: str
    value: Number = None
    """The number behind the text, before it was rounded for reading."""
    beneath: str = ""
    style: Literal["", "strong", "faint", "bar"] = ""
    """A `bar` is as long as `value`, from 0 to 1."""
    fill: str = ""
    warning: bool = False


class Column(Part):
    heading: str
    words: bool = False
    """Set flush left."""
    optional: bool = False
    """Left out on a phone."""


class Table(Part):
    kind: Literal["table"] = "table"
    title: str = ""
    subtitle: str = ""
    columns: list[Column]
    rows: list[list[Cell]]
    caption: str = ""


class Picture(Part):
    title: str = ""
    subtitle: str = ""
    description: str
    key: list[Key] = []
    source: Any = Field(exclude=True)
    """The `Panel` to draw, or the content of an image file."""

    @classmethod
    def of(cls, panel: Panel, *, keyed: bool = False) -> "Picture":
        texts = {"title": panel.title, "subtitle": panel.subtitle, "description": panel.description}
        return cls(**texts, key=list(panel.key) if keyed else [], source=panel)


class Figure(Part):
    kind: Literal["figure"] = "figure"
    pictures: list[Picture]
    columns: int = 1
    key: list[Key] = []
    caption: str = ""

    @classmethod
    def of(cls, panels: list[Panel], columns: int, caption: str = "") -> "Figure":
        """Panels of one kind, which share a key."""
        key = sorted(
            dict.fromkeys(key for each in panels for key in each.key), key=lambda key: key.shape != "ramp"
        )
        return cls(pictures=[Picture.of(each) for each in panels], columns=columns, key=key, caption=caption)


class Facts(Part):
    kind: Literal["facts"] = "facts"
    facts: dict[str, str]


Block = Text | Table | Figure | Facts


class Headline(Part):
    text: str
    detail: str = ""
    signal: Literal["below", "normal", "above", "warning", "none", "past"] = "none"
    chance: Number = None
    """The one that the text states."""
    colour: str = ""


def urgency(signal: str) -> int:
    """Warnings come first, and forecasts whose time has passed last."""
    return {"warning": -1, "past": 1}.get(signal, 0)


class Notice(Part):
    """Something to know before trusting a forecast."""

    tag: str
    text: str


class Product(Part):
    name: str
    title: str
    status: Literal["current", "late", "failed", "missing"]
    """`failed` shows an earlier issue; `missing` has none to show."""
    headline: Headline
    init: str | None = None
    issued: str = ""
    skill: str = ""
    change: str = ""
    notices: list[Notice] = []
    blocks: list[Block] = []
    checksums: dict[str, str] = {}
    """Of the issue, the observations and the scores that it is made from."""


class Chapter(Part):
    title: str
    blocks: list[Block]


class Revision(Part):
    number: int
    published: str
    date: str
    changes: list[str]


class Bulletin(Part):
    format: int = FORMAT
    title: str
    month: str
    month_name: str
    organisation: str
    contact: str
    official: bool
    statement: str
    note: list[str]
    products: list[Product]
    sections: list[Chapter]
    """Those of plugins, then the guide to reading."""
    revision: int = 0
    published: str = ""
    revisions: list[Revision] = []
    """This one and all before it, newest first."""
    checksums: dict[str, str] = {}
    """Of the content, and of templates, logo and plugins' images."""
