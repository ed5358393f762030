import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from nilometer import wording
from nilometer.bulletin import headlines, record, tables
from nilometer.bulletin.changes import change
from nilometer.bulletin.options import BulletinOptions
from nilometer.figures import canvas
from nilometer.figures.skill import skill_by_lead
from nilometer.outlook import Outlook
from nilometer_plugins.api import Flag, Step
from tests.ops.bulletin.issues import outlook, river

EVEN, WET, DRY = [0.34, 0.33, 0.33], [0.2, 0.3, 0.5], [0.7, 0.2, 0.1]


def said(issue, today="2026-06-01"):
    found = headlines.headline(issue, np.datetime64(today))
    return found.text.replace("\xa0", " "), found.detail.replace("\xa0", " "), found.signal


@pytest.mark.parametrize(
    ("chances", "text", "signal"),
    [
        (EVEN, "no clear signal.", "none"),
        ([0.394, 0.306, 0.3], "no clear signal.", "none"),
        ([0.44, 0.15, 0.41], "no clear signal.", "none"),
        ([0.396, 0.304, 0.3], "drier than normal is favoured (40% chance).", "below"),
        ([0.2, 0.664, 0.136], "near normal is favoured (66% chance).", "normal"),
        ([0.1, 0.234, 0.666], "wetter than normal is likely (67% chance).", "above"),
        ([0.896, 0.1, 0.004], "drier than normal is very likely (90% chance).", "below"),
        ([0, 0.01, 0.99], "wetter than normal is very likely (99% chance).", "above"),
        ([0, 0, 1], "wetter than normal is virtually certain (>99% chance).", "above"),
    ],
)
def test_the_words_follow_the_chances(chances, text, signal):
    assert said(outlook(chances)) == (
        f"June 2026: {text}",
        "The best estimate is 100 mm, and the 90% range is 80 to 120 mm. Near normal (1991–2020) is 80 to 95 mm.",
        signal,
    )


def test_any_chances_get_the_likeliest_tercile_and_the_documented_term():
    page = (Path(__file__).parents[3] / "docs/bulletin.md").read_text("utf-8")
    ranges = {
        term: range(int(a), int(b) + 1) for term, a, b in re.findall(r"\| ([a-z ]+) \| (\d+)–(\d+)% \|", page)
    }
    assert sorted(n for term, _, _ in wording.SCALE[1:-1] for n in ranges[term]) == list(range(1, 100))
    for chance in np.linspace(0.01, 0.99, 500):
        assert int(wording.percent(chance)[:-1]) in ranges[wording.likelihood(chance)]
    for chances in np.random.default_rng(0).dirichlet([3, 3, 3], 60):
        text, _, signal = said(outlook(chances, quantity="other"))
        _, second, first = np.sort(np.round(100 * chances))
        name = ("below", "normal", "above")[chances.argmax()]
        clear = first >= 40 and first - second >= 5
        assert signal == (name if clear else "none")
        assert re.search(f"{name} .*\\({first:.0f}% chance" if clear else "no clear signal", text)
    assert set(BulletinOptions.model_fields) <= set(re.findall(r"`(\w+)`", page))


def test_doubts_stand_in_the_headline_itself():
    assert said(outlook(DRY, flag=Flag.NO_SKILL))[::2] == (
        "June 2026: drier than normal is likely (70% chance), but skill is not proven.",
        "none",
    )
    assert said(outlook(WET, flag=Flag.TOO_DRY))[0] == "June 2026: usually too dry to compare with normal."
    text, detail, _ = said(outlook([0.02, 0.5, 0.48]))
    assert text.endswith("no clear signal.")
    assert detail.endswith("Drier than normal is very unlikely (2% chance).")
    assert "no forecast could be made" in said(outlook([np.nan] * 3, best=np.nan))[0]


def test_it_speaks_of_the_first_period_that_has_not_ended():
    issue = outlook(WET, init="2026-11", leads=3, span=3)
    assert said(issue, "2027-01-31")[0].startswith("November 2026–January 2027: wetter")
    assert said(issue, "2027-02-01")[0].startswith("December 2026–February 2027: wetter")
    assert said(issue, "2027-04-01")[0].startswith("Past forecast for November 2026–January 2027")
    assert said(river([[0.9, 0.9], [1, 1]]), "2026-06-03")[2] == "past"


def test_a_map_is_summed_up_by_area_and_only_where_there_is_skill():
    grid = {"lat": [0.0, 60.0], "lon": [10.0, 11.0]}  # a northern cell has half the area
    text, detail, _ = said(
        outlook([WET, [0.1, 0.2, 0.7], DRY, DRY], flag=[0, 0, 0, Flag.NO_SKILL], sites=grid)
    )
    assert text == "June 2026: wetter than normal is favoured in 67% of the area, mainly in the south."
    assert "mean chance of 60%" in detail
    assert "Drier than normal is favoured in 17% of the area. Skill is not proven in 17%" in detail
    assert said(outlook([DRY] * 4, flag=Flag.NO_SKILL, sites=grid))[0] == "June 2026: no clear signal."
    assert (
        said(outlook([EVEN] * 3 + [DRY], sites=grid))[0] == "June 2026: no clear signal in most of the area."
    )


def test_stations_without_a_forecast_are_not_counted():
    issue = outlook([WET, DRY, DRY, [np.nan] * 3], best=[1, 1, 1, np.nan], sites={"station": list("ABCD")})
    assert said(issue)[0].endswith(
        "drier than normal is favoured at 2 of 3 stations; wetter than normal at 1 of 3 stations."
    )


def test_the_highest_threshold_that_is_warned_of_leads():
    issue = river([[0.05, 0.35], [0.95, 0.6]])
    text, detail, signal = said(issue)
    assert (text, signal) == ("1–2 June 2026: a warning is advised for the “flood” level at B.", "warning")
    assert "“flood” level is about as likely as not at B, where the chance is highest (35%)" in detail
    assert "also advised for the “alert” level (150 mm) at A and B" in detail
    row = tables.warnings(issue, [1, 0]).rows[0]
    assert [(cell.text, cell.warning) for cell in row] == [("B", False), ("35%", True), *[("25%", False)] * 2]


def test_without_a_warning_the_largest_risk_is_still_told():
    text, detail, _ = said(river([[0.001, np.nan], [0.12, np.nan]]))
    assert "no warning is advised; passing the “alert” level (150 mm) is unlikely at A" in text
    assert "No chance can be given for B." in detail


def test_the_level_that_is_warned_of_is_told_before_one_that_is_not():
    assert said(river([[0.03, 0.01], [0.7, 0.1]]))[1].startswith("Passing the “alert” level")


def test_a_river_far_below_its_levels_is_said_to_be_low():
    issue = river(0.0).dataset.isel(station=0, drop=True)
    issue = issue.assign(
        outlook(DRY, leads=2).dataset[["prob_below", "prob_normal", "prob_above"]].drop_vars("init")
    )
    assert said(Outlook(issue))[1].endswith("1 June 2026: drier than normal is likely (70% chance).")


def test_an_anomaly_does_not_pass_for_a_full_value():
    issue = outlook(WET, init="2026", step="year", leads=75)
    issue.dataset.attrs["variable"] = "Surface temperature anomaly"
    text, detail, _ = said(issue)
    assert text.startswith("2100: the anomaly is very likely between")
    assert "Values are anomalies" in detail


@pytest.mark.parametrize(
    ("proven", "words"),
    [
        ([1, 1, 1, 1], "high"),
        ([1, 0, 0, 0], "high at first, not proven from July 2026"),
        ([1, 1, 1, 0], "high at first, not proven for September 2026"),
        ([1, 1, 0, 1], "high, but not proven for August 2026"),
        ([0, 1, 0, 0], "not proven"),
    ],
)
def test_the_first_page_says_when_skill_ends(proven, words):
    issue = outlook(WET, leads=4).dataset.assign(flag=("lead", np.where(proven, 0, Flag.NO_SKILL)))
    scores = xr.Dataset({"crpss_by_site": ("lead", [0.5] * 4)})
    assert record.skill_words(Outlook(issue), scores, 0) == words


def test_the_skill_chart_counts_leads_as_the_store_does():
    from matplotlib.figure import Figure

    scores = xr.Dataset({"crpss": ("lead", [0.5, 0.4])}, {"lead": [1, 2]}, {"step": "day", "reference": "x"})
    with canvas.style():
        skill_by_lead(scores).draw(axes := Figure().add_subplot())
    assert (list(axes.lines[-1].get_xdata()), axes.get_xlabel()) == ([1, 2], "Days ahead")


def test_a_pool_s_weights_are_listed():
    weights = ("lead", "component"), [[0.1, 0.9], [0.3, 0.7]]
    rows = tables.pooled(outlook(WET, leads=2, component=["a", "b"], param_weight=weights)).rows
    assert [(row[0].text, row[1].text) for row in rows] == [("b", "80%"), ("a", "20%")]


def test_a_projection_tells_of_its_last_year():
    text, detail, _ = said(outlook(WET, init="2026", step="year", leads=75))
    assert text == "2100: very likely between 80 and 120 mm (90% chance)."
    assert detail == "The best estimate is 100 mm, which is 12 mm above the mean of 1991–2020 (88 mm)."


def test_a_change_compares_the_same_period():
    before = outlook(EVEN, init="2026-05", leads=2, best=90.0)
    before.best[0] = 5  # May's own, which must play no part
    assert change(outlook(WET), before, 0).replace("\xa0", " ") == (
        "Since the issue of May 2026, the best estimate for June 2026 has risen from 90 mm to 100 mm, "
        "and the chance of wetter than normal has risen from 33% to 50%."
    )
    assert "another period, May 2026" in change(outlook(WET), outlook(WET, init="2026-05"), 0)
    earlier = river([[0, 0], [0, 0.5]], init="2026-05-20")
    assert change(river(0.0), earlier, 0) == (
        "The issue of 20 May 2026 advised a warning for the “alert” level (150\xa0mm) at B."
    )


@pytest.mark.parametrize(
    ("value", "width", "text"),
    [
        (1.154, 0.4, "1.15"),
        (-0.001, 0.4, "0.00"),
        (1234.5, 600, "1,230"),
        (12.3, 600, "12"),
        (-3.14, 5, "−3.1"),
    ],
)
def test_digits_follow_the_uncertainty(value, width, text):
    assert wording.number(value, wording.places_for(np.array([width]))) == text


@pytest.mark.parametrize(
    ("start", "step", "span", "name"),
    [
        ("2026-12-28", "day", 7, "28 December 2026–3 January 2027"),
        ("2026-06-03", "day", 31, "3 June–3 July 2026"),
        ("2026-12-01", "month", 13, "December 2026–December 2027"),
        ("0622-01-01", "year", 10, "622–631"),
        ("1999-10-01", "year", 1, "1999/00"),
    ],
)
def test_periods_have_names(start, step, span, name):
    assert wording.period_name(np.datetime64(start), Step(step), span) == name
