"""What the hook `nilometer_bulletin_sections` gives."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Section:
    """A part of the bulletin, after the products. All its text is shown as written, never as markup."""

    title: str
    text: str = ""
    """A blank line begins a new paragraph."""
    table: Sequence[Sequence[object]] = ()
    """Rows of equal length, of which the first holds the headings. Cells are shown by `str`."""
    image: bytes | None = None
    """The content of a PNG, JPEG or SVG file, up to 2 MB."""
    caption: str = ""
    """What the image shows, also for those who cannot see it."""
