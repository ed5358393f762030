import pytest

from nilometer.cli import main


@pytest.fixture
def inspect(tmp_path, capsys):
    def run(text, *arguments, variable=""):
        (tmp_path / "file.csv").write_text(text)
        with pytest.raises(SystemExit) as stopped:
            main(["inspect", f"{tmp_path / 'file.csv'}{variable}", *arguments])
        printed = capsys.readouterr()
        return stopped.value.code or 0, printed.out + printed.err

    return run


def test_it_shows_how_the_file_is_understood(inspect):
    code, shown = inspect("date;[red]flow (cfs)\n13/04/2020;1,5\n14/04/2020;-999\n15/04/2020;2,5\n")
    assert code == 0
    for fact in (
        "table",
        "[red]flow",
        "ft3/s",
        "3, from 2020-04-13 to 2020-04-15",
        "1 missing, from 1.5 to 2.5",
    ):
        assert fact in shown


def test_an_ambiguity_names_the_option_that_settles_it(inspect):
    text = "date,v\n03/04/2020,1\n04/04/2020,2\n"
    code, shown = inspect(text)
    assert (code, "date_order" in shown) == (2, True)
    assert "from 2020-04-03 to 2020-04-04" in inspect(text, "--set", "date_order=dmy")[1]


def test_several_variables_are_listed(inspect):
    text = "year,a,b\n2001,1,7\n2002,2,8\n"
    assert "Variables: a, b" in inspect(text)[1]
    assert "from 7 to 8" in inspect(text, variable="#b")[1]
    assert "station: 2, from b to a" in inspect(text, "--set", "station=['b', 'a']")[1]
