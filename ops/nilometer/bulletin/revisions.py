"""Publishing. Every revision is kept for good under its number, and says how it differs from the one before."""

import hashlib
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

from nilometer import wording
from nilometer.bulletin import theme
from nilometer.bulletin.compose import compose
from nilometer.bulletin.content import Bulletin, Figure, Revision
from nilometer.bulletin.rendering import Dress, render
from nilometer.config import Config, Schedule
from nilometer_storage.files import Files

NEWEST = {"pdf": "bulletin.pdf", "html": "index.html", "json": "bulletin.json"}
"""The copies of the newest revision, in the order of writing: a revision is published once its JSON is there."""
_PARTS = {
    "note": "The forecaster's note",
    "statement": "The statement of whether it is official",
    "title": "The title",
    "organisation": "The organisation",
    "contact": "The contact",
    "sections": "A section after the forecasts",
}


def publish_bulletin(config: Config, as_of: datetime | None = None) -> str:
    now, store = as_of or datetime.now(UTC), config.store
    clock = Schedule(config.bulletin.schedule, config.service.timezone)
    month = clock.day_of(now).astype("M8[M]")
    folder, dress = store.files.within(f"bulletins/{month}"), Dress.of(config)
    with store.lock("bulletin", wait=120):
        last_month = store.files.read_json(f"bulletins/{month - np.timedelta64(1, 'M')}/bulletin.json", {})
        bulletin = _with_checksums(compose(config, str(month), now, last_month), dress)
        names = store.files.children(f"bulletins/{month}")
        number = max(
            (int(found[1]) for name in names if (found := re.fullmatch(r"revision-(\d+)\.json", name))),
            default=0,
        )
        before = folder.read_json(f"revision-{number}.json", {})
        if before.get("checksums") != bulletin.checksums:
            number, moment = number + 1, datetime.now(UTC)
            revision = Revision(
                number=number,
                published=moment.isoformat(timespec="seconds"),
                date=wording.date_name(clock.day_of(moment)),
                changes=list(_changes(before, bulletin.model_dump(mode="json"))) if before else [],
            )
            history = [revision, *map(Revision.model_validate, before.get("revisions", []))]
            numbered = {"revision": number, "published": revision.published, "revisions": history}
            files = render(bulletin.model_copy(update=numbered), dress)
            theme.write_fonts(store.files)
            for suffix in NEWEST:
                folder.write(f"revision-{number}.{suffix}", files[suffix])
        _show(folder, number)
    return folder.url_of(NEWEST["html"])


def _show(folder: Files, number: int) -> None:
    """Also finishes what a writer that was killed had begun."""
    for suffix, name in NEWEST.items():
        if folder.read(name) != (content := folder.read(f"revision-{number}.{suffix}")) and content:
            folder.write(name, content)


def _with_checksums(bulletin: Bulletin, dress: Dress) -> Bulletin:
    figures = [block for each in bulletin.sections for block in each.blocks if isinstance(block, Figure)]
    parts = {
        "content": bulletin.model_dump_json(),
        "dress": repr(dress),
        "images": repr([picture.source for figure in figures for picture in figure.pictures]),
    }
    checksums = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in parts.items()}
    return bulletin.model_copy(update={"checksums": checksums})


def _changes(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    was, now = ({each["name"]: each for each in side["products"]} for side in (old, new))
    for name, product in (was | now).items():
        if product != was.get(name) or name not in now:
            yield f"{product['title']}: {_product_change(was.get(name), now.get(name))}"
    if was == now and list(was) != list(now):
        yield "The order of the forecasts changed."
    yield from (f"{words} changed." for key, words in _PARTS.items() if old[key] != new[key])
    for key, words in (("images", "A picture after the forecasts"), ("dress", "The layout or the logo")):
        if old["checksums"][key] != new["checksums"][key]:
            yield f"{words} changed."


def _product_change(old: dict[str, Any] | None, new: dict[str, Any] | None) -> str:
    if not old or not new:
        return "added." if new else "removed."
    said = f" It said: {old['headline']['text']}" * (old["headline"]["text"] != new["headline"]["text"])
    if new["status"] == "missing":
        return f"is missing.{said}"
    if old["init"] != new["init"]:
        return f"now shows the i{new['issued'][1:]}.{said}"
    if old["checksums"]["issue"] != new["checksums"]["issue"]:
        return f"the forecast was reissued.{said}"
    tags = [[notice["tag"].lower() for notice in side["notices"]] for side in (old, new)]
    parts = [f"now marked “{tag}”" for tag in tags[1] if tag not in tags[0]]
    parts += [f"no longer marked “{tag}”" for tag in tags[0] if tag not in tags[1]]
    parts += [
        f"new {key}"
        for key in ("observations", "scores")
        if old["checksums"].get(key) != new["checksums"].get(key)
    ]
    return f"{wording.listed(parts or ['reworded'], 9)}; the forecast is the same.{said}"
