"""Files of JSON."""

import json
import re
from typing import Any

from nilometer_plugins.api import File, NilometerError


def mentions(file: File, *keys: str) -> bool:
    """Whether the file opens as JSON, and has each of `keys` near its start."""
    return bool(re.match(r"\s*[\[{]", file.opening)) and all(f'"{key}' in file.opening for key in keys)


def document(file: File) -> Any:
    """The parsed file, for `File.parsed`."""
    try:
        return json.loads(file.text)
    except (ValueError, RecursionError) as error:
        raise NilometerError(f"its JSON is damaged or cut short ({error}). Fetch it again.") from None
