"""The ways in which providers lay a record out: one file, a listing, dated files, periods and pages."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar
from urllib.parse import urljoin, urlsplit

import numpy as np

from nilometer_plugins.api import NilometerError, Part, Provider, Visit

US_GOVERNMENT = "A work of the US government, in the public domain; credit the producer"
SETTLED_DAYS = 30
"""How often a part is asked for once it is no longer among the newest."""
MOST_PAGES = 1000
_RECENT_DAYS = 120


class OneFile(Provider):
    """A record that is one file, which grows."""

    path: ClassVar[str]
    """Its address under the base, with `{id}` and the options in braces."""

    def parts(self, visit: Visit, id: str) -> Iterator[Part]:
        yield Part("file", f"{visit.url}/{self.path.format(**dict(self.options) | {'id': id})}")


def listed(visit: Visit, folder: str, pattern: str) -> list[re.Match[str]]:
    """The names in a folder's listing that match `pattern`, in order."""
    page = visit.get(f"{folder}/").decode(errors="replace")
    names = {link.rpartition("/")[2] for link in re.findall(r"""href=["']?([^"' >]+)""", page, re.I)}
    found = [match for name in sorted(names) if (match := re.fullmatch(pattern, name))]
    if not found:
        raise NilometerError(
            "its folder lists no file of the expected name. If the provider has moved it, set `url`."
        )
    return found


def months(visit: Visit, first: str | np.datetime64) -> Iterator[tuple[Any, float]]:
    """Each month that has ended, from `first` on, as a date, with the days between looks at its file."""
    start, now = np.datetime64(str(first), "M"), visit.today.astype("M8[M]")
    start = start if visit.since is None else max(start, visit.since.astype("M8[M]"))
    for month in np.arange(start, (visit.end + np.timedelta64(1, "D")).astype("M8[M]")):
        yield month.item(), 0.25 if now - month <= np.timedelta64(3, "M") else SETTLED_DAYS


def periods(visit: Visit, first: str) -> Iterator[tuple[str, np.datetime64, float]]:
    """For a service that takes a period, the key, first day and `recheck_days` of two parts.

    The whole record is asked for once a month, and its last months each time.
    """
    start = np.datetime64(first) if visit.since is None else visit.since
    yield f"from {start}", start, SETTLED_DAYS
    yield "recent", max(start, visit.today - np.timedelta64(_RECENT_DAYS, "D")), 0


def paged(
    visit: Visit, params: Mapping[str, Any], items: str, following: Callable[[Any], str | None]
) -> Callable[[str, Path], None]:
    """A `Part.write` that gathers the list `items` of every page; `following` finds the next in a page."""

    def write(url: str, path: Path) -> None:
        gathered, seen, query = list[Any](), set[str](), params
        while url not in seen and len(seen) < MOST_PAGES:
            seen.add(url)
            page = json_at(visit, url, query)
            if isinstance(page, dict) and not isinstance(page.get(items), list):
                raise NilometerError(f"its answer has no list of `{items}`. Check the source's `url`.")
            gathered += page if isinstance(page, list) else page[items]
            if isinstance(page, list) or not (link := following(page)):
                path.write_text(json.dumps({items: gathered}) if gathered else "", "utf-8")
                return
            here, there = urlsplit(url), urlsplit(urljoin(url, link))
            # Behind a proxy, links name a host that the configuration does not.
            url, query = (there if there[:2] == here[:2] else here._replace(query=there.query)).geturl(), {}
        raise NilometerError(f"its pages run in a circle, or past {MOST_PAGES:,}. Set a later `since`.")

    return write


def json_at(visit: Visit, url: str, params: Mapping[str, Any]) -> Any:
    content = visit.get(url, params)
    try:
        return json.loads(content)
    except ValueError:
        what = "an HTML page, not data" if content.lstrip().startswith(b"<") else "cut short, or not JSON"
        raise NilometerError(f"its answer is {what}. Try again later.") from None
