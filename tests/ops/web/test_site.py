import dataclasses
import re
from datetime import datetime
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import urlsplit
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pystac
import pytest
import xarray as xr

from nilometer.outlook import Outlook
from nilometer.web import product, refresh_site, site
from nilometer.web.record import track_record
from nilometer_plugins.api import NilometerError
from nilometer_storage.files import Files
from tests.ops.web.published import MARKUP, STATIONS, issue


@pytest.fixture
def traffic(monkeypatch):
    """The keys that are read and written, by their path in the store."""
    seen = {"read": [], "write": []}
    for verb, keys in seen.items():

        def noted(self, key, *data, keys=keys, original=getattr(Files, verb)):  # noqa: B008
            keys.append(self.url_of(key).partition("/store/")[2])
            return original(self, key, *data)

        monkeypatch.setattr(Files, verb, noted)
    return seen


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.links, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.links += [value for name, value in attrs if name in ("href", "src")]

    def handle_data(self, data):
        self.text += data


def add_bulletin(store, month, revisions=1):
    for name in ("index.html", "bulletin.pdf", *(f"revision-{n + 1}.html" for n in range(revisions))):
        store.files.write(f"bulletins/{month}/{name}", "")
    products = [{"title": "Heat\x07", "headline": {"text": "Warm."}}, {"title": "Lost", "headline": None}]
    content = {"title": MARKUP, "published": f"{month}-20T08:00:00+00:00", "products": products}
    store.files.write_json(f"bulletins/{month}/bulletin.json", content)


def test_every_link_leads_to_a_file_in_the_store_and_markup_stays_text(own):
    add_bulletin(own.store, "2020-12", revisions=2)
    refresh_site(own)
    root = Path(own.store.url)
    pages = [root / "index.html", root / "bulletins/index.html", *root.glob("products/*/index.html")]
    assert len(pages) == 6
    for path in pages:
        page = Page(path)
        links = [urlsplit(link) for link in page.links if not link.startswith(("data:", "#"))]
        assert [link for link in links if link.netloc or not (path.parent / link.path).is_file()] == []
        assert MARKUP in page.text
    assert [link for link in Page(pages[1]).links if "revision" in link] == ["2020-12/revision-1.html"]


def test_an_unchanged_store_is_not_written_to(own, traffic):
    refresh_site(own)
    assert traffic["write"] == []
    assert not [key for key in traffic["read"] if "forecast_mean" in key]


def test_a_new_issue_costs_the_same_in_a_long_archive(own, traffic):
    def cost(issues):
        own.store.forecasts("heat").publish(issues)
        for keys in traffic.values():
            keys.clear()
        refresh_site(own)
        return sorted(traffic["write"]), len(traffic["read"])

    newest = issue("heat", "2021-01")
    written, reads = cost(newest)
    assert {key.rpartition("/")[0] for key in written} == {"", "products/heat"}
    inits = np.arange("2021-02", "2091-01", dtype="M8[M]").astype("M8[s]")
    own.store.forecasts("heat").publish(
        newest.isel(init=[0] * (len(inits) - 1)).assign_coords(init=inits[:-1])
    )
    assert cost(newest.assign_coords(init=inits[-1:])) == (written, reads)


def test_a_warning_leads_the_first_page_until_its_days_have_passed(own, monkeypatch):
    def first_page(day):
        class Clock:
            def now(zone):
                return datetime.fromisoformat(day).replace(tzinfo=zone)

        monkeypatch.setattr(site, "datetime", Clock)
        monkeypatch.setattr(site, "overdue_init", lambda *_: None)  # as in a schedule's closed season
        refresh_site(own)
        return re.findall('class="lede">(.*?):', own.store.files.read("index.html").decode())

    own.store.files.delete("products/river/summary.json")
    assert first_page("2020-12-03")[0] == "1–3 December 2020"
    assert first_page("2020-12-04")[-1] == "Past forecast for 1–3 December 2020"
    assert b"Past forecast" not in own.store.files.read("feed.xml")


def test_the_site_gives_the_bulletin_s_notices(own):
    own.store.forecasts("heat").publish(issue("heat", "2021-01"), {"sources": {"gauge": {"stale": True}}})
    refresh_site(own)
    assert "Stale data" in Page(Path(own.store.url, "index.html")).text
    assert "last good version of gauge" in Page(Path(own.store.url, "products/heat/index.html")).text


def test_skill_that_could_be_luck_is_marked(deployment):
    scores = deployment.store.scores("heat").open().load()
    scores = scores.assign(crpss=("lead", [0.5, 0.5, -0.1]), crpss_low=("lead", [0.1, -0.1, -0.3]))
    rows = track_record(Outlook(issue("heat", "2021-01")), scores, None)["rows"]
    assert [row["luck"] for row in rows] == [False, True, False]


def test_lost_files_are_written_again_and_a_damaged_product_stops_no_other(own):
    before = own.store.files.read("products/heat/latest.csv")
    own.store.files.delete("products/heat/latest.csv")
    own.store.files.write("products/river/summary.json", "{")
    own.store.files.write("forecasts/rain.zarr/.zmetadata", "{")
    with pytest.raises(NilometerError, match="cannot show 'rain'"):
        refresh_site(own)
    assert own.store.files.read("products/heat/latest.csv") == before
    assert "cannot be read just now" in Page(Path(own.store.url, "index.html")).text


def test_an_issue_that_is_too_large_leaves_no_stale_download(own, monkeypatch):
    monkeypatch.setattr(product, "MOST_VALUES", 10)
    own.store.forecasts("heat").publish(issue("heat", "2021-01"))
    refresh_site(own)
    assert not own.store.files.exists("products/heat/latest.csv")
    assert "too large for a CSV" in Page(Path(own.store.url, "products/heat/index.html")).text


def test_the_track_record_is_the_stored_one_and_says_when_it_is_unsure(deployment):
    scores = deployment.store.scores("heat").open().sel(lead=2)
    text = " ".join(Page(Path(deployment.store.url, "products/heat/index.html")).text.split())
    skill, held = (
        f"{float(scores['crpss']):.0%}".replace("-", "−"),
        float(scores["coverage"].sel(interval=0.9)),
    )
    assert f"2 months{skill} *– {held:.0%} ({int(scores['sample_size'])} issues)" in text
    assert "Too few independent trials" in text


def test_the_download_is_the_newest_issue_with_names_as_text(deployment):
    table = pd.read_csv(Path(deployment.store.url, "products/river/latest.csv"))
    assert table["station"].tolist()[:3] == [*STATIONS[:2], "'=1+1"]
    newest = deployment.store.forecasts("river").open().isel(init=-1)
    np.testing.assert_allclose(table["forecast_mean"], newest["forecast_mean"].values.ravel(), rtol=1e-6)


def test_the_catalogue_loads_in_pystac_and_leads_to_the_stores(deployment):
    catalog = pystac.Catalog.from_file(f"{deployment.store.url}/catalog.json")
    assert [each.id for each in catalog.get_collections()] == ["rain", "river", "heat"]
    rain = next(catalog.get_items(recursive=True))
    assert (rain.bbox, rain.properties["end_datetime"]) == ([-5, -3, 3, 3], "2021-04-30T23:59:59Z")
    assert xr.open_zarr(rain.assets["forecasts"].get_absolute_href(), chunks=None).sizes["init"] == 2
    assets = catalog.get_child("heat").assets.values()
    assert len(assets) == 5
    assert all(Path(each.get_absolute_href()).exists() for each in assets)


def test_the_feed_has_the_newest_issues_and_bulletins_under_the_public_address(own):
    for month in np.arange("2020-01", "2021-03", dtype="M8[M]"):
        add_bulletin(own.store, month)
    service = own.service.model_copy(update={"public_url": "https://example.org/water"})
    refresh_site(dataclasses.replace(own, service=service))
    entries = ElementTree.parse(Path(own.store.url, "feed.xml")).findall("{http://www.w3.org/2005/Atom}entry")
    assert len({entry.findtext("{*}id") for entry in entries}) == 12 + 3
    newest = entries[0]
    assert (newest.findtext("{*}title"), newest.findtext("{*}summary")) == (
        f"{MARKUP}, February 2021",
        "Heat : Warm.",
    )
    assert newest.find("{*}link").get("href") == "https://example.org/water/bulletins/2021-02/index.html"
    text = Page(Path(own.store.url, "products/heat/index.html")).text
    assert re.search(r'open_zarr\("(.*)"\)', text)[1] == "https://example.org/water/forecasts/heat.zarr"
