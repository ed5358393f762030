"""The product page in headless Chromium."""

import contextlib
import functools
import io
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nilometer
from nilometer import wording
from nilometer.engine.settings import PROBABILITIES
from nilometer.outlook import Outlook
from nilometer.web import refresh_site
from nilometer.web.chances import chance_above
from nilometer_plugins.api import Step
from nilometer_storage import group
from tests.ops.deployments import provider
from tests.ops.web.published import MARKUP, OBSERVATIONS, issue, served

pytestmark = pytest.mark.system
QUIET = "gpu quic background-networking component-update sync"


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not path:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET.split())]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@contextlib.contextmanager
def visit(browser, top, path, expected_errors=0):
    """A page on a phone, which may log no error, ask for nothing outside `top` and overflow nowhere."""
    page, errors, requests = browser.new_page(viewport={"width": 360, "height": 740}), [], []
    page.set_default_timeout(90_000)
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))
    with contextlib.closing(page):
        page.goto(f"{top}/{path}")
        yield page
        assert page.evaluate("[window.ran, document.documentElement.scrollWidth]") == [None, 360]
    assert len(errors) == expected_errors, errors
    assert [url for url in requests if not url.startswith(f"{top}/")] == []


def settled(page, **choices):
    for picker, value in choices.items():
        page.wait_for_selector("#explorer[aria-busy=false]")
        page.select_option(f"#{picker}", str(value))
    page.wait_for_selector("#explorer[aria-busy=false]")


def assert_shows(page, stored, lead):
    """`stored` is one issue at one place. It is shown with the digits that the bulletin gives it."""
    low, best, high = (stored["forecast_quantile"].sel(probability=p).values for p in (0.05, 0.5, 0.95))
    outlook = Outlook(stored)
    number, units = functools.partial(outlook.number, site=0), outlook.units
    assert page.locator("#numbers tbody .strong").all_text_contents() == [
        number(each, lead=n) for n, each in enumerate(best)
    ]
    low, best, high = (number(each[lead], lead=lead) for each in (low, best, high))
    assert page.locator("#estimate dd").all_text_contents() == [
        f"{best}\xa0{units}",
        f"{low} to {high}\xa0{units}",
    ]
    chances = [wording.percent(stored[f"prob_{name}"].values[lead]) for name in ("above", "normal", "below")]
    assert page.locator("#terciles strong").all_text_contents() == chances


def test_the_pickers_and_the_map_find_the_stores_own_numbers(browser, deployment):
    stored = deployment.store.forecasts("rain").open()
    with served(deployment.store) as url, visit(browser, url, "") as page:
        page.click("a[href='products/rain/index.html']")
        settled(page, issue="2020-11-01", lead=2, lat=2, lon=-4)
        assert page.text_content("#target") == "2°N, 4°W · January–March 2021"
        assert_shows(page, stored.sel(init="2020-11-01", lat=2, lon=-4), 2)

        box = page.locator("#map").bounding_box()
        page.click("#map", position={"x": 0.9 * box["width"], "y": 0.9 * box["height"]})
        settled(page)
        page.reload()  # the address keeps the choice
        settled(page)
        assert_shows(page, cell := stored.sel(init="2020-11-01", lat=-2, lon=2), 2)
        with page.expect_download() as download:
            page.click("#save")
        table = pd.read_csv(io.BytesIO(Path(download.value.path()).read_bytes()))
        np.testing.assert_allclose(
            table["quantile_0.9"], cell["forecast_quantile"].sel(probability=0.9), rtol=1e-6
        )

        page.press("#map", "ArrowLeft")
        settled(page)
        assert page.text_content("#notes") == "There is no forecast for this place and period."


def test_a_station_on_a_plain_web_server_answers_the_question(browser, deployment):
    stored = deployment.store.forecasts("river").open().isel(init=-1).sel(station=MARKUP)
    with provider(deployment.path.parent) as url, visit(browser, f"{url}/store", "products/river/") as page:
        settled(page, station=MARKUP, lead=1)
        assert (page.text_content("h1"), page.text_content("#target")) == (
            MARKUP,
            f"{MARKUP} · 2 December 2020",
        )
        assert_shows(page, stored, 1)
        chance = stats.norm.sf(410.5, stored["forecast_mean"][1], stored["forecast_std"][1])
        for typed, answer in {
            "410,5": f"{wording.percent(chance)} {wording.likelihood(chance)}",
            "1e4": "≤1% beyond",
            "−3": "≥99% beyond",
            "1,250": "Write it without a comma",
            "<b>": "Type a number",
        }.items():
            page.fill("#value", typed)
            assert page.text_content("#chance").startswith(answer)
        within = wording.percent(stored["prob_exceedance_within"].values[-1, 0])
        assert page.text_content("#numbers tfoot") == f"Any of these{within}"
        observed = dict(page.evaluate("explorer.view.place.observed"))
        assert observed[-1] == OBSERVATIONS["river"].sel(time="2020-11-30", station=MARKUP)


def test_an_estimated_level_is_rounded_as_in_the_headline(browser, own):
    flow = (OBSERVATIONS["river"][:, 0].drop_vars("station") / 100).assign_attrs(units="m3/s")
    made = nilometer.forecast("persistence", observations=flow, horizon=2, thresholds={"flood": 101.4123456})
    own.store.forecasts("later").publish(made)
    refresh_site(own)
    with visit(browser, Path(own.store.url).as_uri(), "products/later/index.html") as page:
        settled(page)
        assert "(101\xa0m³/s)" in page.text_content(".lede")
        assert "(101\xa0m³/s)" in page.text_content("#thresholds")


def test_a_page_opened_from_a_disk_has_the_newest_issue(browser, deployment):
    with visit(
        browser, Path(deployment.store.url).as_uri(), "products/river/index.html#issue=2020-11-01"
    ) as page:
        settled(page)
        assert "issue in this link cannot be found" in page.text_content("#fault")
        settled(page, station="Köln", lead=2)
        assert_shows(page, deployment.store.forecasts("river").open().isel(init=-1, station=0), 2)


def test_an_open_page_follows_a_rewrite_and_shows_no_number_from_a_damaged_store(browser, own, monkeypatch):
    forecasts = own.store.forecasts("heat")
    with served(own.store) as url, visit(browser, url, "products/heat/", expected_errors=1) as page:
        settled(page)
        monkeypatch.setattr(group.Group, "settle", lambda self, *_: self)  # as if its writer were killed
        forecasts.publish(issue("heat", "2020-06"))
        settled(page, lead=1, issue="2020-06-01")
        assert_shows(page, forecasts.open().isel(init=0), 1)
        own.store.files.delete("forecasts/heat.zarr/prob_below/0/0")
        page.reload()
        settled(page)
        assert "404" in page.text_content("#fault")
        assert page.is_hidden("#results")


def test_the_script_computes_and_words_as_python_does(browser, deployment):
    random, levels = np.random.default_rng(0), np.array(PROBABILITIES)
    cases = []
    for floor, places in zip(random.normal(-1, 1.5, 300), random.integers(0, 6, 300), strict=True):
        quantiles = np.maximum(np.sort(random.normal(size=len(levels))), floor).round(places)
        cases += [
            (quantiles.tolist(), float(value)) for value in (random.normal(), *random.choice(quantiles, 2))
        ]
    limits = [np.ravel(chance_above(levels, np.array(each)[:, None], value)) for each, value in cases]
    chances = [*random.random(200), 0, 0.0099, 0.01, 0.335, 0.665, 0.99, 0.9901, 1]
    thirds = random.dirichlet([9, 9, 9], 200)
    numbers = [
        (random.normal() * 10.0**size, int(places)) for size, places in random.integers(-3, 6, (300, 2))
    ]
    periods = [
        (start, step, span, short)
        for start in ("0622-01-01", "2020-10-01", "2023-12-01")
        for step in Step
        for span in (1, 3, 40)
        for short in (False, True)
    ]
    with visit(browser, Path(deployment.store.url).as_uri(), "products/heat/index.html") as page:

        def each(function, items):
            return page.evaluate(
                f"(items) => {{ const {{ settings }} = explorer; return items.map({function}); }}", items
            )

        np.testing.assert_allclose(each("(c) => chanceAbove(settings, ...c)", cases), limits, atol=1e-12)
        assert each("(p) => [percent(p), likelihood(settings, p)]", chances) == [
            [wording.percent(p), wording.likelihood(p)] for p in chances
        ]
        assert each("(p) => favoured(settings, p)", thirds.tolist()) == wording.favoured(thirds.T).tolist()
        assert each("(n) => number(...n)", numbers) == [wording.number(*n) for n in numbers]
        assert each("([start, ...rest]) => periodName(new Date(start), ...rest)", periods) == [
            wording.period_name(np.datetime64(start), step, span, short=short)
            for start, step, span, short in periods
        ]
        assert each("limited", [[0, 0.025], [0.95, 1], [0, 0.001]]) == ["≤2.5%", "≥95%", "≤1%"]
