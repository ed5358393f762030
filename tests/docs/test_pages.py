"""The manual agrees with the product, without running anything."""

import re
import tomllib
from pathlib import Path

import pytest
import typer

from nilometer.cli import application
from nilometer.engine import Settings
from nilometer_plugins.api import Flag

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_every_toml_example_parses():
    blocks = [
        block for page in PAGES for block in re.findall(r"```toml\n(.*?)```", page.read_text("utf-8"), re.S)
    ]
    assert len(list(map(tomllib.loads, blocks))) > 5


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in prose(PAGES[0])] == []


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("commands.md", list(typer.main.get_command(application()).commands)),
        ("python.md", [*Settings.model_fields, *(flag.name.lower() for flag in Flag)]),
    ],
)
def test_every_name_is_documented(page, names):
    assert [name for name in names if f"`{name}`" not in prose(ROOT / "docs" / page)] == []
