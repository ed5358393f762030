"""The list of bulletins, and the Atom feed (RFC 4287) of those and of each product's newest issue."""

import contextlib
import re
import uuid
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nilometer.web.pages import Site
from nilometer.wording import date_name
from nilometer_plugins.api import Step
from nilometer_storage import DamageError, Files

IN_FEED = 12
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@dataclass
class Bulletin:
    month: str
    files: list[str] = field(default_factory=list)
    content: dict[str, Any] = field(default_factory=dict)
    """Its JSON, for the newest few."""

    @property
    def name(self) -> str:
        return date_name(np.datetime64(self.month), Step.MONTH)

    @property
    def revisions(self) -> list[int]:
        """Those that have been replaced."""
        found = (re.fullmatch(r"revision-(\d+)\.html", name) for name in self.files)
        return sorted(int(match[1]) for match in found if match)[:-1]


def bulletins(files: Files) -> list[Bulletin]:
    """The published bulletins, newest first."""
    months: dict[str, Bulletin] = {}
    for key in reversed(files.list("bulletins")):
        if match := re.fullmatch(r"bulletins/(\d{4}-(?:0[1-9]|1[0-2]))/([^/]+)", key):
            months.setdefault(match[1], Bulletin(match[1])).files.append(match[2])
    published = [bulletin for bulletin in months.values() if "index.html" in bulletin.files]
    for bulletin in published[:IN_FEED]:
        with contextlib.suppress(DamageError):  # its page is still worth a link
            bulletin.content = files.read_json(f"bulletins/{bulletin.month}/bulletin.json", {})
    return published


def feed(site: Site, products: list[dict[str, Any]], published: list[Bulletin]) -> str:
    def identity(*names: str) -> str:
        return uuid.uuid5(uuid.NAMESPACE_URL, "/".join([site.url or site.title, *names])).urn

    entries = [
        {
            "id": identity(product["name"], product["init"]),
            "title": f"{product['title']}: forecast of {product['issued']}",
            "link": f"products/{product['name']}/index.html#issue={product['init']}",
            "updated": product["made"],
            "summary": "From simulated data. " * product["simulated"] + product["announced"],
        }
        for product in products
    ]
    entries += [
        {
            "id": identity("bulletins", bulletin.month),
            "title": f"{bulletin.content.get('title', site.title)}, {bulletin.name}",
            "link": f"bulletins/{bulletin.month}/index.html",
            "updated": bulletin.content.get("published", f"{bulletin.month}-01T00:00:00+00:00"),
            "summary": " ".join(
                f"{each['title']}: {each['headline']['text']}"
                for each in bulletin.content.get("products", ())
                if each.get("headline")
            ),
        }
        for bulletin in published[:IN_FEED]
    ]
    entries.sort(key=lambda entry: entry["updated"], reverse=True)
    return _NOT_XML.sub(" ", site.render("feed.xml", site.url, identity=identity(), entries=entries))
