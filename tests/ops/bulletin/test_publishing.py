import json
import re
import shutil
import subprocess
from datetime import datetime
from html.parser import HTMLParser

import numpy as np
import pytest
import xarray as xr
from PIL import Image

from nilometer.bulletin import publish_bulletin
from nilometer.bulletin.compose import compose
from nilometer.config import load
from nilometer_plugins.api import NilometerError
from nilometer_storage import StoreError
from nilometer_storage.files import Files
from tests.ops.deployments import SOURCE, configure, contents, cycle, product, write_series

MARKUP = ["<b>x</b>&lt;", '#panic("a") *b* $c$ @d', "=SUM(A1) {{7*7}}"]
STRANGER = '''
import numpy as np
from nilometer_plugins.api import Normal, Prediction, Processor, Section, Variable, hookimpl

class Stranger(Processor):
    """Always ten."""
    name = "stranger"
    def fit(self, inputs): return 0
    def predict(self, fitted, inputs):
        return Normal(np.full((len(inputs.leads), inputs.sites.count), 10.0), 1.0)

@hookimpl
def nilometer_bulletin_sections(month, forecasts):
    mean = float(forecasts["level"]["forecast_mean"].mean())
    image = b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 9 1"/>'
    yield Section("Storage <i>", f"One #emph[x].\\n\\nIn {month}.", [["Lake", "Mean"], ["*A*", mean]], image, "Bars")
    yield Section("Broken", image=b"<svg nonsense")
'''


def publish(path, as_of="2026-06-20"):
    publish_bulletin(load(path), datetime.fromisoformat(as_of))
    folder = path.parent / "store/bulletins" / as_of[:7]
    return folder, json.loads((folder / "bulletin.json").read_bytes())


def composed(path, as_of="2026-06-20"):
    return {
        each.name: each for each in compose(load(path), as_of[:7], datetime.fromisoformat(as_of), {}).products
    }


def table(section, title):
    (found,) = [block for block in section.blocks if getattr(block, "title", "") == title]
    return found.rows


def visible(page):
    """The page's text and its tags."""
    parser, texts, tags = HTMLParser(), [], set()
    parser.handle_data, parser.handle_starttag = texts.append, lambda tag, attrs: tags.add(tag)
    parser.feed(page.read_text("utf-8"))
    return " ".join(texts), tags


@pytest.fixture
def path(tmp_path):
    write_series(tmp_path / "gauge.csv", "1990-01", "2026-05")
    path = configure(tmp_path, SOURCE, product(more="start = 2026-04-01"))
    assert not cycle(path, "2026-06-20").error
    return path


def test_a_change_makes_a_revision_and_a_rerun_writes_nothing(path, monkeypatch):
    folder, first = publish(path)
    kept = contents(folder)
    with monkeypatch.context() as patch:
        patch.setattr(Files, "write", lambda *_: pytest.fail("It wrote"))
        assert publish(path, "2026-06-25")[1] == first

    path.write_text(path.read_text() + '[bulletin]\nnote = { "2026-06" = "Mind the weir." }')
    write = Files.write

    def full_disk(self, key, data):
        if key == "index.html":
            raise StoreError("The disk is full.")
        write(self, key, data)

    with monkeypatch.context() as patch, pytest.raises(StoreError):
        patch.setattr(Files, "write", full_disk)
        publish(path)
    _, second = publish(path)
    assert (second["revision"], second["revisions"][0]["changes"]) == (2, ["The forecaster's note changed."])
    assert "Mind the weir." in visible(folder / "index.html")[0]
    now = contents(folder)
    assert {name for name in kept if now[name] != kept[name]} == {
        type(path)(name) for name in ("index.html", "bulletin.pdf", "bulletin.json")
    }


def test_a_new_issue_is_named_in_the_revision_and_compared_with_last_month_s(path):
    publish(path, "2026-05-20")
    (stale,) = publish(path, "2026-07-02")[1]["products"]
    assert (stale["status"], [each["tag"] for each in stale["notices"]]) == ("late", ["Late"])
    _, june = publish(path)
    assert june["products"][0]["change"].startswith(
        "Since the issue of May 2026, the best estimate for June 2026"
    )
    write_series(path.parent / "gauge.csv", "1990-01", "2026-06")
    cycle(path, "2026-07-20")
    _, july = publish(path, "2026-07-20")
    assert july["revisions"][0]["changes"][0].startswith("level: now shows the issue of July 2026.")


def test_tables_hold_the_store_s_numbers_and_the_observations(path):
    section, store = (
        composed(path)["level"],
        xr.open_zarr(path.parent / "store/forecasts/level.zarr", chunks=None),
    )
    medians, rows = store["forecast_quantile"].sel(probability=0.5).values, table(section, "The numbers")
    assert [row[1].value for row in rows] == pytest.approx(medians[-1])
    assert [row[-1].value for row in rows] == pytest.approx(store["prob_above"].values[-1])
    seen = np.loadtxt(path.parent / "gauge.csv", delimiter=",", skiprows=1, usecols=1)[-2:]
    rows = table(section, "How earlier forecasts turned out")
    assert [row[0].text for row in rows] == ["Apr 2026", "May 2026"]
    assert [(row[1].value, row[3].value) for row in rows] == pytest.approx(np.c_[medians[:2, 0], seen])
    assert len(table(composed(path, "2026-05-20")["level"], "How earlier forecasts turned out")) == 1


def test_a_failed_product_is_missing_with_its_reason_but_without_the_server_s_paths(path):
    gone = '[sources.gone]\nurl = "gone.csv"\n'
    configure(path.parent, SOURCE, gone, product(processor="nonesuch"), product("new", source="gone"))
    assert all(cycle(path, "2026-07-20", name).error for name in ("level", "new"))
    sections = composed(path, "2026-07-20")
    assert (sections["new"].status, sections["level"].status) == ("missing", "failed")
    assert "gone.csv" in sections["new"].headline.detail
    assert str(path.parent) not in sections["new"].headline.detail
    assert re.search("issue of June 2026.*nonesuch", sections["level"].notices[0].text)


@pytest.fixture(scope="module")
def dressed(tmp_path_factory):
    """Stations, title and note full of markup; a stranger's processor and sections; a logo and a template."""
    folder = tmp_path_factory.mktemp("dressed")
    time = np.arange("2000-01", "2026-06", dtype="M8[M]").astype("M8[s]")
    values = np.random.default_rng(0).normal(9, 1, (len(time), 3))
    xr.DataArray(values, {"time": time, "station": MARKUP}, name="level").to_netcdf(folder / "gauges.nc")
    Image.new("RGB", (40, 20)).save(folder / "logo.png")
    (folder / "stranger.py").write_text(STRANGER)
    (folder / "dress").mkdir()
    own = '{% extends "built-in.html" %}{% block footer %}Drought line of {{ month_name }}{% endblock %}'
    (folder / "dress/bulletin.html").write_text(own, "utf-8-sig")
    texts = "\n".join(
        f"{key} = '{key} {' '.join(MARKUP)}'" for key in ("title", "note", "organisation", "contact")
    )
    path = configure(
        folder,
        '[service]\nplugins = ["stranger.py"]\n[sources.gauge]\nurl = "gauges.nc"',
        f'[bulletin]\n{texts}\nlogo = "logo.png"\ntemplates = "dress"\nofficial = true',
        product(processor="stranger", more="thresholds = { '<u>_high_' = 10 }\ncost_loss = 0.2"),
    )
    assert not cycle(path, "2026-06-20").error
    return publish(path)


def test_markup_stays_text_in_the_page_and_the_json(dressed):
    folder, content = dressed
    text, tags = visible(folder / "index.html")
    assert not tags & {"b", "i", "u"}
    for words in [
        *MARKUP,
        f"note {' '.join(MARKUP)}",
        "<u>_high_",
        "Storage <i>",
        "Drought line of June 2026",
    ]:
        assert words in text
    assert {row[0]["text"] for row in content["products"][0]["blocks"][1]["rows"]} == set(MARKUP)
    assert not re.search(r"""(src|srcset|href)="(https?:)?//""", (folder / "index.html").read_text("utf-8"))


@pytest.mark.system
def test_markup_stays_text_in_the_pdf(dressed):
    command = [shutil.which("pdftotext") or "pdftotext", "-raw", dressed[0] / "bulletin.pdf", "-"]
    text = "".join(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    for words in [
        f"note {' '.join(MARKUP)}",
        f"{MARKUP[0]}<u>_high_",
        "One #emph[x].",
        "*A*",
        "an official forecast of",
    ]:
        assert words.replace(" ", "") in text


@pytest.mark.system
def test_the_pdf_s_pages_are_numbered_in_order(path):
    pdf = publish(path)[0] / "bulletin.pdf"
    text = subprocess.run(["pdftotext", pdf, "-"], capture_output=True, text=True, check=True).stdout
    count = text.count("\f")
    assert count > 1
    assert re.findall(r"(\d+) ?/ ?(\d+)\s*\f", text) == [(str(n + 1), str(count)) for n in range(count)]


def test_a_stranger_s_processor_and_sections_need_no_other_code(dressed):
    (section,), (storage, broken, _) = dressed[1]["products"], dressed[1]["sections"]
    assert "a warning is advised" in section["headline"]["text"]
    assert section["blocks"][-1]["facts"]["Method"] == "Always ten (stranger, version 1)"
    assert [block["kind"] for block in storage["blocks"]] == ["paragraph", "paragraph", "figure", "table"]
    assert storage["blocks"][-1]["rows"][0][1]["text"] == "10.0"
    assert "image cannot be shown" in broken["blocks"][0]["text"]


@pytest.mark.parametrize(
    ("setting", "name", "content", "message"),
    [
        ('logo = "gone.png"', "x", b"", "cannot read .*gone.png"),
        ('logo = "logo.png"', "logo.png", b"GIF89a", "no PNG, JPEG or SVG"),
        ('logo = "logo.png"', "logo.png", b"\x89PNG cut short", "`logo` cannot be shown"),
        ('templates = "gone"', "x", b"", "no folder"),
        ('templates = "."', "bulletin.html", b"\n{% if %}", "bulletin.html, line 2"),
        ('templates = "."', "bulletin.typ", b"#nonesuch", "bulletin.typ: unknown variable"),
        ('note = { June = "x" }', "x", b"", "YYYY-MM"),
    ],
)
def test_a_bad_setting_is_named_and_nothing_is_published(tmp_path, setting, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(NilometerError, match=message):
        publish(configure(tmp_path, SOURCE, product(), f"[bulletin]\n{setting}"))
    assert not (tmp_path / "store/bulletins").exists()


@pytest.mark.system
@pytest.mark.parametrize(
    ("sites", "step", "more"),
    [
        ({"lat": [-1.0, 1.0], "lon": [179.0, 180.0, 181.0]}, "M", "thresholds = [3]\nspan = 3"),
        ({"lat": [5.0], "lon": [5.0]}, "M", "probabilities = [0.3]"),
        ({"station": list("ABCDEFGH")}, "Y", "moving_average = 2"),
    ],
)
def test_odd_products_get_a_whole_section(tmp_path, caplog, sites, step, more):
    time = np.arange(
        "1990" if step == "Y" else "2012", "2026-06" if step == "M" else "2026", dtype=f"M8[{step}]"
    )
    values = np.random.default_rng(0).gamma(2, size=(len(time), *map(len, sites.values())))
    if values[0].size > 1:
        values.reshape(len(time), -1)[:, 0] = np.nan
    coords = {"time": time.astype("M8[s]"), **sites}
    xr.DataArray(values, coords, name="rain", attrs={"units": "mm"}).to_netcdf(tmp_path / "rain.nc")
    tables = product(
        processor="hk" if step == "Y" else "climatology",
        more=f"{more}\nstart = {'2025' if step == 'Y' else '2026-03-01'}",
    )
    path = configure(tmp_path, '[sources.gauge]\nurl = "rain.nc"', tables)
    assert not cycle(path, "2026-06-20").error
    folder, content = publish(path)
    assert not [
        record for record in caplog.records if record.levelname == "ERROR" and record.name != "asyncio"
    ]
    titles = [block.get("title") for block in content["products"][0]["blocks"]]
    assert {"The numbers", "How earlier forecasts turned out"} <= set(titles)
    assert not re.search(r"\b(nan|inf|None(?! of))\b", visible(folder / "index.html")[0])
