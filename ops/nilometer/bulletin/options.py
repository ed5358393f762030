"""The `[bulletin]` table."""

import re

from pydantic import Field, field_validator

from nilometer_plugins.api import Options


class BulletinOptions(Options):
    """Who publishes the bulletin, when, and in what dress. Paths are relative to the configuration."""

    title: str = Field(default="Forecast bulletin", max_length=200)
    schedule: str = "0 8 20 * *"
    """When the daemon publishes the month's bulletin."""
    organisation: str = Field(default="", max_length=200)
    contact: str = Field(default="", max_length=500)
    official: bool = False
    """Whether it is the organisation's official forecast. The first page says which."""
    logo: str = ""
    """A PNG, JPEG or SVG file."""
    note: str | dict[str, str] = ""
    """The forecaster's note: one for every bulletin, or a table by month (YYYY-MM)."""
    templates: str = ""
    """A folder whose `bulletin.html`, `style.css` or `bulletin.typ` replace the built-in ones."""

    @field_validator("schedule")
    @classmethod
    def _fires(cls, cron: str) -> str:
        from nilometer.config.schedule import checked_cron  # `nilometer.config` imports this module

        return checked_cron(cron)

    @field_validator("note", mode="before")
    @classmethod
    def _by_month(cls, note: object) -> object:
        for month, text in note.items() if isinstance(note, dict) else [("2000-01", note)]:
            if not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", month):
                raise ValueError(f"'{month}' is not a month; write it as YYYY-MM")
            if not isinstance(text, str) or len(text) > 20_000:
                raise ValueError("give text in quotes, of up to 20,000 characters")
        return note

    def note_for(self, month: str) -> str:
        return self.note if isinstance(self.note, str) else self.note.get(month, "")
