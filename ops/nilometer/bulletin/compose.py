"""The whole bulletin of a month: products, plugins' sections, and the guide to reading it."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from nilometer import wording
from nilometer.bulletin import standing, theme
from nilometer.bulletin.content import (
    Block,
    Bulletin,
    Cell,
    Chapter,
    Column,
    Facts,
    Figure,
    Picture,
    Table,
    Text,
    urgency,
)
from nilometer.bulletin.products import describe
from nilometer.bulletin.rendering import check_image
from nilometer.config import Config
from nilometer.figures.coasts import CREDIT
from nilometer.wording.likelihood import FAVOURED_BY, FAVOURED_FROM
from nilometer_plugins.api import Step
from nilometer_plugins.api.section import Section

_MOST_CELLS = 10_000


def compose(config: Config, month: str, now: datetime, last_month: dict[str, Any]) -> Bulletin:
    """From the store alone. `last_month` is the JSON of the bulletin before, or empty."""
    shown = {product["name"]: product["init"] for product in last_month.get("products", [])}
    described = {name: describe(config, name, now, shown.get(name)) for name in config.products}
    issues = {name: issue for name, (_, issue) in described.items() if issue is not None}
    options, whose = config.bulletin, config.bulletin.organisation
    statement = (
        f"This is an official forecast{f' of {whose}' * bool(whose)}."
        if options.official
        else "This is not an official forecast or warning. For those, turn to your national weather or water service."
    )
    return Bulletin(
        **options.model_dump(include={"title", "organisation", "contact", "official"}),
        month=month,
        month_name=wording.date_name(np.datetime64(month, "D"), Step.MONTH),
        statement=statement,
        note=_paragraphs(options.note_for(month)),
        products=sorted(
            (product for product, _ in described.values()), key=lambda each: urgency(each.headline.signal)
        ),
        sections=[
            *_from_plugins(config, month, issues),
            _guide(any("lat" in each.dims for each in issues.values())),
        ],
    )


def _paragraphs(text: str) -> list[str]:
    return [part.strip() for part in re.split(r"\n\s*\n", text) if part.strip()]


def _from_plugins(config: Config, month: str, issues: dict[str, xr.Dataset]) -> Iterator[Chapter]:
    answers, failures = config.registry.call("nilometer_bulletin_sections", month=month, forecasts=issues)
    reasons = [failure.reason for failure in failures]
    for answer in answers:
        try:
            yield from map(_chapter, [answer] if isinstance(answer, Section) else answer)
        except Exception as error:
            reasons.append(f"{type(error).__name__}: {error}")
    for reason in reasons:
        yield Chapter(
            title="A section is missing", blocks=[Text(text=f"Its plugin failed. {standing.public(reason)}")]
        )


def _chapter(section: Section) -> Chapter:
    if not isinstance(section, Section):
        raise TypeError(f"it gave a {type(section).__name__} in place of a Section")
    blocks: list[Block] = [Text(text=text) for text in _paragraphs(section.text)]
    if section.image:
        if len(section.image) > theme.MOST_BYTES:
            raise ValueError(f"its image is over {theme.MOST_BYTES:,} bytes")
        check_image(section.image, "Its image")
        picture = Picture(description=section.caption or section.title, source=section.image)
        blocks.append(Figure(pictures=[picture], caption=section.caption))
    if len(section.table):
        headings, *rows = section.table
        if {len(row) for row in section.table} != {len(headings) or 1} or len(rows) * len(
            headings
        ) > _MOST_CELLS:
            raise ValueError(f"its table needs rows of one length, and at most {_MOST_CELLS:,} cells")
        columns = [
            Column(heading=str(text), words=any(re.search(r"[^\W\d]{3}", str(row[n])) for row in rows))
            for n, text in enumerate(headings)
        ]
        blocks.append(Table(columns=columns, rows=[[Cell(text=str(cell)) for cell in row] for row in rows]))
    return Chapter(title=section.title, blocks=blocks)


def _guide(has_maps: bool) -> Chapter:
    terms = {
        "Normal": "The baseline years fall into three equal groups: below, near and above normal. "
        "With no forecast at all, each has a chance of one in three.",
        "Favoured": f"The likeliest of the three has a chance of at least {FAVOURED_FROM}%, and leads by "
        f"{FAVOURED_BY} points or more. One of the other two may well happen.",
        "No clear signal": "None of the three is favoured. It does not mean that normal conditions are expected.",
        "Best estimate": "The outcome is as likely to be higher as lower.",
        "90% range": "The outcome should fall outside it one time in ten, so plan for that too.",
        "Skill": "How much smaller the errors were, in tests on past years, than those of always forecasting "
        "the normal climate: high from 30%, moderate from 10%, else low. It is not proven if it could be luck.",
        "Likelihood": "; ".join(f"{term} {span}" for term, _, span in wording.SCALE).capitalize() + ".",
    }
    credit = [Text(kind="small", text=CREDIT)] * has_maps
    return Chapter(title="How to read this bulletin", blocks=[Facts(facts=terms), *credit])
