"""Writing the package of a new processor."""

import re
from collections.abc import Collection
from importlib.resources import files
from pathlib import Path
from string import Template

from nilometer_plugins.api import API_VERSION, NilometerError

_FILES = {
    "pyproject.toml": "pyproject.toml.txt",
    "README.md": "README.md.txt",
    "nilometer_$name.py": "processor.py.txt",
    "test_$name.py": "test.py.txt",
}
_OWN_PACKAGES = ("plugins", "storage")


def write_package(name: str, parent: Path, taken: Collection[str]) -> Path:
    """Write `nilometer-NAME` in `parent`, and return that folder. `taken` are the processors' names."""
    if not re.fullmatch(r"[a-z][a-z0-9]*([_-][a-z0-9]+)*", name) or len(name) > 40:
        raise NilometerError(f"'{name}' cannot name a processor. Use up to 40 small letters, digits and '_'.")
    name = name.replace("-", "_")
    if name in taken or name in _OWN_PACKAGES:
        raise NilometerError(f"The name '{name}' is taken. Choose another.")
    folder = parent / f"nilometer-{name.replace('_', '-')}"
    title = name.title().replace("_", "") + "Processor"
    words = {"name": name, "title": title, "package": folder.name, "api": API_VERSION}
    try:
        folder.mkdir(parents=True)
        for target, template in _FILES.items():
            text = Template((files(__name__) / "template" / template).read_text("utf-8")).substitute(words)
            (folder / Template(target).substitute(words)).write_text(text, "utf-8")
    except OSError as error:
        raise NilometerError(
            f"Cannot write {folder}: {error.strerror}. Choose another name or --dir."
        ) from None
    return folder
