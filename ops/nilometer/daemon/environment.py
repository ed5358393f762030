"""Prefect's settings, which it takes from the environment."""

import os
from pathlib import Path

import httpx

from nilometer.reading.files import label
from nilometer_plugins.api import NilometerError

_TELEMETRY_OFF = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
_DEFAULTS = {
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    "PREFECT_RUNNER_POLL_FREQUENCY": "5",
}


def configure(config_path: Path) -> Path:
    """Turn telemetry off, and give Prefect a home beside the configuration unless it has one. Returns that."""
    os.environ.update(_TELEMETRY_OFF)
    for name, value in (
        _DEFAULTS | {"PREFECT_HOME": str(config_path.parent / ".nilometer" / "prefect")}
    ).items():
        os.environ.setdefault(name, value)
    home = Path(os.environ["PREFECT_HOME"]).expanduser()
    try:
        home.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise NilometerError(f"Cannot make {home}: {error.strerror}. Set PREFECT_HOME to a folder.") from None
    return home


def answers(api_url: str) -> bool:
    """Whether anything serves that address. A server that wants a key or password does."""
    local = httpx.URL(api_url).host == "127.0.0.1"
    try:
        return httpx.get(f"{api_url.rstrip('/')}/health", timeout=10, trust_env=not local).status_code < 500
    except httpx.HTTPError:
        return False


def external_api() -> str | None:
    """The server that PREFECT_API_URL names, if it names one."""
    if (url := os.environ.get("PREFECT_API_URL")) and not answers(url):
        raise NilometerError(
            f"The Prefect server in PREFECT_API_URL ({label(url)}) does not answer. Start it, or unset the "
            "variable to use the embedded one."
        )
    return url or None
