import pytest

from tests.ops.deployments import SOURCE, command, configure, contents, product, provider, write_series

PAGE = "<!DOCTYPE html><html><head><title>Service unavailable</title></head></html>"


@pytest.fixture
def url(tmp_path):
    write_series(tmp_path / "gauge.csv", "2000-01", "2026-05")
    write_series(tmp_path / "short.csv", "2025-01", "2026-05")
    (tmp_path / "page.csv").write_text(PAGE)
    with provider(tmp_path) as address:
        yield address


@pytest.mark.parametrize(
    ("file", "processor", "words"),
    [
        (
            "{url}/gone.csv?key=SECRET",
            "persistence",
            ["'other'", "gone.csv", "no such file", "Check the source's `url`"],
        ),
        ("[red]gone.csv", "persistence", ["[red]gone.csv", "no file matches", "Check the folder"]),
        (
            "{url}/page.csv",
            "persistence",
            ["page.csv", "HTML page", "Service unavailable", "Check the address"],
        ),
        ("gauge.csv", "stocksips", ["Unknown processor 'stocksips'", "Did you mean 'stocsips'?"]),
        ("short.csv", "stocsips", ["2026-06-01 could not be made", "17", "60"]),
    ],
)
def test_a_failing_product_gives_one_message_and_stops_no_other(
    tmp_path, url, capsys, file, processor, words
):
    other = f'[sources.other]\nurl = "{file.format(url=url)}"'
    path = configure(tmp_path, SOURCE, other, product("bad", processor, "other"), product())
    code, out, err = command(capsys, "run", "--local", "--config", path)
    assert (code, len(err.splitlines())) == (1, 1)
    assert [word for word in words if word not in err] == []
    assert "level: published the issue of 2026-06-01" in out
    assert b"SECRET" not in err.encode() + b"".join(contents(tmp_path / "store").values())
    code, out, again = command(capsys, "status", "--config", path)
    assert code == 1
    assert err in again


def test_an_error_page_in_place_of_a_good_file_touches_nothing(tmp_path, url, capsys):
    path = configure(tmp_path, f'[sources.gauge]\nurl = "{url}/gauge.csv"', product())
    run = ["run", "--local", "--config", path, "--as-of"]
    command(capsys, *run, "2026-06-20")
    before = contents(tmp_path / "store/forecasts"), contents(tmp_path / "store/inputs")
    (tmp_path / "gauge.csv").write_text(PAGE)
    code, _, err = command(capsys, *run, "2026-06-21")
    assert (code, err.startswith("Warning: level: The source 'gauge' is stale")) == (0, True)
    code, _, err = command(capsys, *run, "2026-07-20")  # now an issue waits for that file
    assert (code, err.startswith("Error: level"), "HTML page" in err) == (1, True, True)
    assert (contents(tmp_path / "store/forecasts"), contents(tmp_path / "store/inputs")) == before


def test_the_bulletin_shows_a_failure_and_keeps_text_as_text(tmp_path, url, capsys):
    tables = product("bad", "<i>none</i>"), product(more='title = "<script>alert(1)</script>"')
    command(capsys, "run", "--local", "--config", configure(tmp_path, SOURCE, *tables), "--as-of", "2026-06")
    page = (tmp_path / "store/bulletins/2026-06/index.html").read_text()
    assert "Unknown processor &#39;&lt;i&gt;none" in page
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
