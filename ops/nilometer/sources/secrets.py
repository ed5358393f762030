"""Keys from the environment. They stay `${NAME}` everywhere but in the request itself."""

import logging
import os
import re
from pathlib import Path
from urllib.parse import quote

from nilometer.reading.files import label
from nilometer_plugins.api import NilometerError

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_revealed: dict[str, str] = {}
"""Each spelling of a value that has been used, and what stands for it."""


def is_set(text: str) -> bool:
    """Whether the environment has all that `text` names."""
    return all(os.environ.get(name) for name in _VARIABLE.findall(text))


def reveal(text: str) -> str:
    """A URL or header with the environment's values."""

    def value_of(variable: re.Match[str]) -> str:
        if not (value := os.environ.get(variable[1], "").strip()):
            raise NilometerError(
                f"the environment variable {variable[1]} is not set. Set it for the service."
            )
        quoted = quote(value, safe="")
        _revealed.update(dict.fromkeys((value, quoted, quote(value), repr(value)[1:-1]), variable[0]))
        before, after = text[: variable.start()], text[variable.end() :]
        return quoted if "://" in before and ("?" in before or re.match(r"[^/]*@", after)) else value

    return _VARIABLE.sub(value_of, text)


def conceal(text: str) -> str:
    """The inverse of `reveal`."""
    known = sorted(_revealed, key=len, reverse=True)
    return re.sub("|".join(map(re.escape, known)), lambda found: _revealed[found[0]], text) if known else text


def harmless(text: str) -> str:
    """A library's or a server's words without keys, passwords and queries."""
    return re.sub(r"\w+://\S+", lambda url: label(url[0]), conceal(text))


def echoed_in(answer: Path) -> bool:
    """Whether a server has repeated a key."""
    keys = [value.encode() for value in list(_revealed) if len(value) >= 8]
    content = answer.read_bytes() if keys else b""
    return any(key in content for key in keys)


def _harmless_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = harmless(record.getMessage()), ()
    return True


for _name in ("httpx", "httpcore.connection", "httpcore.http11", "fsspec.http"):  # these log whole addresses
    logging.getLogger(_name).addFilter(_harmless_record)
