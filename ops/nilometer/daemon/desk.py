"""The files through which the daemon's processes tell each other how things stand."""

import contextlib
import hashlib
import time
from pathlib import Path
from typing import Any

from nilometer.config import Config, load
from nilometer.daemon.environment import configure
from nilometer_storage import Store, StoreError

_FRESH_SECONDS = 60


class Desk:
    """A private folder in Prefect's home, for the daemon of one configuration file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.folder = configure(path) / f"nilometer-{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
        self.folder.mkdir(mode=0o700, exist_ok=True)  # the configuration may hold passwords
        self.store = Store(self.folder)

    def accept(self, config: Config) -> None:
        self.store.files.write("accepted.toml", config.content)

    def accepted(self) -> Config:
        """The configuration that the daemon last found valid, whatever the file says now."""
        return load(self.path, self.store.files.read("accepted.toml"))

    def post(self, state: dict[str, Any]) -> None:
        with contextlib.suppress(StoreError):
            self.store.files.write_json("daemon.json", state)

    def posted(self) -> dict[str, Any]:
        """The supervisor's view: `api_url`, `refused`, and for each of `children`, `pid`, `up` and `restarts`."""
        return dict(self.store.files.read_json("daemon.json", {}))

    def beat(self) -> None:
        """The runner's sign of life. Once the file exists, it needs no free space."""
        (self.folder / "heartbeat").touch()

    def clear_beat(self) -> None:
        (self.folder / "heartbeat").unlink(missing_ok=True)

    def is_beating(self) -> bool:
        try:
            return time.time() - (self.folder / "heartbeat").stat().st_mtime < _FRESH_SECONDS
        except OSError:
            return False
