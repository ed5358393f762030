"""The daemon's log: one JSON object a line, from whichever process it comes."""

import json
import logging
import sys
import threading
from datetime import UTC, datetime
from typing import IO, Any

from nilometer.cli._console import printable

_CONTEXT = ("product", "flow_run_id")
_WRITING = threading.Lock()


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = _entry(record.levelname.lower(), record.getMessage()) | {"logger": record.name}
        entry |= {key: str(value) for key in _CONTEXT if (value := getattr(record, key, None))}
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def log_as_json() -> None:
    """For a child of the daemon, before it imports Prefect."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("nilometer").setLevel(logging.INFO)
    logging.captureWarnings(True)


class Log:
    """Standard output, shared by the supervisor and the relays of its children."""

    def __init__(self, *, as_json: bool) -> None:
        self._as_json = as_json

    def say(self, message: str, level: str = "info") -> None:
        self._write(_entry(level, message) | {"process": "daemon"})

    def relay(self, process: str, stream: IO[bytes]) -> None:
        """Pass on all that a child writes, until it ends."""
        with stream:
            for line in stream:
                if text := line.decode(errors="replace").rstrip():
                    self._write(_parsed(text) | {"process": process})

    def _write(self, entry: dict[str, Any]) -> None:
        words = f"{entry['time']} {entry['level']:7} {entry['process']}: {entry['message']}"
        text = (
            json.dumps(entry)
            if self._as_json
            else printable(f"{words}\n{entry.get('exception', '')}".strip())
        )
        with _WRITING:
            try:
                sys.stdout.write(f"{text}\n")
                sys.stdout.flush()
            except (OSError, ValueError):  # a full disk or a closed pipe must not stop the forecasts
                return


def _entry(level: str, message: str) -> dict[str, Any]:
    return {"time": datetime.now(UTC).isoformat(timespec="milliseconds"), "level": level, "message": message}


def _parsed(text: str) -> dict[str, Any]:
    try:
        entry = json.loads(text)
    except ValueError:
        entry = None
    ours = isinstance(entry, dict) and {"time", "level", "message"} <= entry.keys()
    return dict(entry) if ours else _entry("warning", text)
