"""A complete deployment that needs no network.

Each module in `demo.products` has `write(folder, today)`, which saves its data files in `folder` and returns
its tables of the configuration, where those files are `data/NAME`. A source of made-up values says
`simulated = true`. Simulations are seeded, and a later `today` only lengthens them.
"""

import importlib
import pkgutil
from datetime import date
from pathlib import Path

from nilometer.demo import products
from nilometer_plugins.api import NilometerError

MARK = "# Written by `nilometer demo`, which writes it anew each time.\n"
HEAD = f"""{MARK}
[service]
store = "store"

[bulletin]
title = "Nilometer demonstration"
"""


def write_demo(folder: Path, today: date) -> Path:
    """Write the data and the configuration of every demo product. Returns the configuration's path."""
    path, data = folder / "nilometer.toml", folder / "data"
    try:
        if not path.read_bytes().startswith(MARK.encode()) if path.exists() else (folder / "store").exists():
            raise NilometerError(f"{folder} holds a deployment that is not the demo. Choose another folder.")
        data.mkdir(parents=True, exist_ok=True)
        modules = [f"{products.__name__}.{each.name}" for each in pkgutil.iter_modules(products.__path__)]
        tables = [importlib.import_module(name).write(data, today) for name in modules if "._" not in name]
        path.write_text("\n".join([HEAD, *tables]), "utf-8", newline="\n")
    except OSError as error:
        raise NilometerError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from None
    return path
