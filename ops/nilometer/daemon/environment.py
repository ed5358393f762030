"""Prefect's settings, which it takes from the environment."""

import ipaddress
import os
from pathlib import Path
from urllib.parse import urlsplit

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
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",  # none is used, and it takes seconds
    "PREFECT_SERVER_UI_API_URL": "/api",
    "PREFECT_RUNNER_POLL_FREQUENCY": "5",
}


def home_of(config_path: Path) -> Path:
    """Prefect's home: beside the configuration, unless it has one."""
    return Path(os.environ.get("PREFECT_HOME") or config_path.parent / ".nilometer" / "prefect").expanduser()


def configure(config_path: Path) -> Path:
    """Turn telemetry off, and make Prefect's home. Returns that."""
    home = home_of(config_path)
    os.environ.update(_TELEMETRY_OFF, PREFECT_HOME=str(home))
    copy_of_ui = {"PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui")}  # the package may be read-only
    for name, value in (_DEFAULTS | copy_of_ui).items():
        os.environ.setdefault(name, value)
    if password := os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
        os.environ.setdefault("PREFECT_API_AUTH_STRING", password)
    try:
        home.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise NilometerError(f"Cannot make {home}: {error.strerror}. Set PREFECT_HOME to a folder.") from None
    return home


def answers(api_url: str) -> bool:
    """Whether anything serves that address. A server that wants a key or password does."""
    import httpx

    local = is_loopback(httpx.URL(api_url).host)
    try:
        return httpx.get(f"{api_url.rstrip('/')}/health", timeout=10, trust_env=not local).status_code < 500
    except httpx.HTTPError:
        return False


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def local_url(host: str, port: int) -> str:
    """How this machine reaches what listens there."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def embedded_api(host: str, port: int | None) -> tuple[str, int]:
    """Where the embedded server is to listen. Whoever reaches it can run code, so that needs a password."""
    if not is_loopback(host) and not os.environ.get("PREFECT_SERVER_API_AUTH_STRING", "").partition(":")[2]:
        raise NilometerError(
            f"`prefect_host` is {host}, beyond loopback, and Prefect's API has no password. Set the environment "
            "variable PREFECT_SERVER_API_AUTH_STRING to USER:PASSWORD."
        )
    given = str(port or os.environ.get("PREFECT_SERVER_API_PORT") or 4200)
    if not given.isdecimal():
        raise NilometerError(f"PREFECT_SERVER_API_PORT is '{given}'. Set it to the number of a port.")
    return host, int(given)


def external_api() -> str | None:
    """The server that PREFECT_API_URL names, if it names one."""
    if not (url := os.environ.get("PREFECT_API_URL")):
        return None
    where = f"The Prefect server in PREFECT_API_URL ({label(url)})"
    try:
        host = urlsplit(url).hostname if urlsplit(url).port != 0 else ""
    except ValueError:
        host = ""
    if not host:
        raise NilometerError(f"{where} has no valid address. Give one such as http://127.0.0.1:4200/api.")
    password = os.environ.get("PREFECT_API_AUTH_STRING") or os.environ.get("PREFECT_API_KEY")
    if not password and not is_loopback(host):
        raise NilometerError(
            f"{where} is beyond loopback, and needs a password. Start it with PREFECT_SERVER_API_AUTH_STRING set "
            "to USER:PASSWORD, and set PREFECT_API_AUTH_STRING to the same here."
        )
    if not answers(url):
        raise NilometerError(
            f"{where} does not answer. Start it, or unset the variable to use the embedded one."
        )
    return url
