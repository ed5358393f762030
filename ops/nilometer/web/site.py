"""Keeping the static site in step with the store.

Pages read the Zarr stores themselves, so no file here grows with the archive, and none is written unless it changes.
"""

import hashlib
import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import nilometer
from nilometer.bulletin import theme
from nilometer.bulletin.content import urgency
from nilometer.config import Config
from nilometer.cycle.status import overdue_init
from nilometer.stores import store_errors
from nilometer.web import archive, catalogue, pages
from nilometer_plugins.api import NilometerError
from nilometer_storage import Files, StoreError

_LOCK_SECONDS = 120
_SOURCES = ("forecasts/{}", "scores/{}", "scores/{}.live", "hindcasts/{}", "observations/{}")


def refresh_site(config: Config) -> str:
    """Write whatever of the site is out of date, and return the address of its first page.

    A product whose store cannot be read is shown as such, and is reported once the rest is done.
    """
    files, faults = config.store.files, []
    with store_errors(), config.store.lock("site", _LOCK_SECONDS):
        assets = pages.assets(config)
        site = pages.Site.of(config, _digest(nilometer.__version__, assets, pages.templates()))
        theme.write_fonts(files)
        _write_changed(files, assets)
        products = []
        for name, product in config.products.items():
            try:
                products.append(_product(config, site, name))
            except StoreError as error:
                faults.append(f"The site cannot show '{name}'. {error}")
                products.append({"name": name, "title": product.title or name, "unreadable": True})
        bulletins = archive.bulletins(files)
        issued = [product for product in products if "init" in product]
        products.sort(key=lambda product: urgency(product.get("signal", "")))
        top = {
            "bulletins/index.html": site.render("archive.html", "../", bulletins=bulletins),
            "catalog.json": catalogue.catalog(site, issued),
            "feed.xml": archive.feed(site, issued, bulletins),
            "index.html": site.render("index.html", "", products=products, bulletins=bulletins),
        }
        _write_changed(files, top)
    if faults:
        raise NilometerError(" ".join(faults))
    return f"{files}/index.html"


def _product(config: Config, site: pages.Site, name: str) -> dict[str, Any]:
    """Bring a product's folder up to date. Returns what the other pages say of it."""
    files, title = config.store.files, config.products[name].title
    folder, stores = files.within(f"products/{name}"), [each.format(name) + ".zarr" for each in _SOURCES]
    if not files.exists(f"{stores[0]}/.zgroup"):
        waiting = {"name": name, "title": title or name}
        _write_changed(folder, {"index.html": site.render("waiting.html", "../../", product=waiting)})
        return waiting
    versions = {store: files.read(f"{store}/.zmetadata") for store in stores}
    now = datetime.now(UTC)
    overdue, today = bool(overdue_init(config, name, now)), config.products[name].timetable.day_of(now)
    fingerprint = _digest(site, title, overdue, versions)
    try:
        known: dict[str, Any] = json.loads(folder.read("summary.json") or b"")
        current = not known["until"] or str(today) < known["until"]
        if current and known["fingerprint"] == fingerprint and all(map(folder.exists, known["files"])):
            return known
    except (ValueError, KeyError, TypeError):
        pass  # it is made anew

    from nilometer.web.product import product_files

    summary, contents = product_files(config.store, site, name, title, overdue, today)
    contents |= catalogue.entries(
        site, summary, [store for store in stores if versions[store]], list(contents)
    )
    summary |= {"fingerprint": fingerprint, "files": sorted(contents)}
    _write_changed(folder, contents)
    for outdated in {"latest.csv", "latest.js", "scores.csv"} - contents.keys():
        if folder.exists(outdated):
            folder.delete(outdated)
    folder.write_json("summary.json", summary)
    return summary


def _write_changed(files: Files, contents: Mapping[str, str]) -> None:
    for key, text in contents.items():
        if files.read(key) != (data := text.encode(errors="replace")):
            files.write(key, data)


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
