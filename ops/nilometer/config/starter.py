"""The commented configuration that `init` writes.

Each `templates/NAME.toml` is one ready product with its sources, and its first line says what it is. Templates
are written one after another, so no two may define a source or product of the same name.
"""

import textwrap
from collections.abc import Collection
from importlib.resources import files
from pathlib import Path

from nilometer.validation import suggestion
from nilometer_plugins.api import NilometerError

HEAD = """\
# Nilometer's configuration. `nilometer check` validates it, `nilometer run` makes the issues that are due,
# and `nilometer serve` keeps doing so. Paths are relative to this file.

[service]
store = "store"                  # a folder, or any fsspec URL such as s3://bucket/forecasts
# timezone = "UTC"               # of the schedules
# plugins = ["my_processor.py"]  # single files; installed plugins are found without this

[bulletin]
title = "Forecast bulletin"
schedule = "0 8 20 * *"          # cron: minute, hour, day, month, weekday
"""
FIRST = "global-temperature"
OTHERS = (
    '# More products follow. Take the first "# " off each line of one, and set its region, ids or files.\n'
)


def templates() -> dict[str, str]:
    """The text of every template, by name."""
    found = sorted(files("nilometer.config").joinpath("templates").iterdir(), key=lambda file: file.name)
    return {f.name.removesuffix(".toml"): f.read_text("utf-8") for f in found if f.name.endswith(".toml")}


def write_starter(folder: Path, names: Collection[str] = ()) -> Path:
    """Write `nilometer.toml` from the named templates. An existing file is never replaced.

    Without names it has the first product, which needs no choices, and the others as comments.
    """
    known, path = templates(), folder / "nilometer.toml"
    chosen = list(dict.fromkeys(names)) or [FIRST]
    for name in chosen:
        if name not in known:
            raise NilometerError(f"Unknown template '{name}'. {suggestion(name, known)}")
    if path.exists():
        raise NilometerError(f"{path} exists, and is left as it is. Choose another folder, or remove it.")
    tables = [known[name] for name in chosen]
    if not names:
        tables += [OTHERS, *(textwrap.indent(text, "# ") for name, text in known.items() if name != FIRST)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text("\n\n".join([HEAD, *tables]), "utf-8")
    except OSError as error:
        raise NilometerError(f"Cannot write {path}: {error.strerror}. Choose another folder.") from None
    return path
