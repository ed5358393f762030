"""Printing for the commands. Text is shown as it is: never read as markup, and without control codes."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_LABEL_STYLES = {"Error": "bold red", "Warning": "bold yellow"}
_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PIPED_WIDTH = 200


def console(*, stderr: bool = False) -> "Console":
    """A console that takes strings literally. Style with `rich.text.Text`."""
    from rich.console import Console

    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = _PIPED_WIDTH
    return made


def printable(text: object) -> str:
    """`text` without the codes that a terminal would obey."""
    return _CONTROL_CODES.sub("\N{REPLACEMENT CHARACTER}", str(text))


def say(text: str, *, label: str = "") -> None:
    """Print a line, unwrapped. One labelled `Error` or `Warning` goes to standard error."""
    from rich.text import Text

    line = Text.assemble((f"{label}: " if label else "", _LABEL_STYLES.get(label, "bold")), printable(text))
    console(stderr=label in _LABEL_STYLES).print(line, soft_wrap=True)


def show_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print rows under their headings."""
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for column in columns:
        table.add_column(printable(column), overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    console().print(table)


@contextmanager
def activity() -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal's standard error, and the function that sets its words."""
    from rich.text import Text

    with console(stderr=True).status("") as status:
        yield lambda words: status.update(Text(printable(words)))
