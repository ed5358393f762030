"""The daemon's own process: it keeps its children running, and takes up a changed configuration."""

import contextlib
import os
import signal
import socket
import time
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any

import httpx

from nilometer.config import Config, load
from nilometer.config.loading import read
from nilometer.cycle import Cycle
from nilometer.daemon.children import Child, StartError
from nilometer.daemon.desk import Desk
from nilometer.daemon.environment import answers, embedded_api, external_api, local_url
from nilometer.daemon.logs import Log
from nilometer.reading.files import label
from nilometer_plugins.api import NilometerError
from nilometer_storage import LockedError, StoreError

TICK_SECONDS = 0.5
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


class _StopAsked(BaseException):
    """Raised by a signal, to leave through the blocks that stop the children."""


def serve(config: Config, log: Log) -> bool:
    """Run until a signal asks to stop. Returns False if a child could not be started at all."""
    desk = Desk(config.path)
    with contextlib.suppress(_StopAsked), contextlib.ExitStack() as stack:
        for number in _STOP_SIGNALS:
            stack.callback(signal.signal, number, signal.signal(number, _ask_to_stop))
        try:
            stack.enter_context(desk.store.lock("daemon", wait=2))
        except LockedError:
            raise NilometerError(
                f"`nilometer serve` is running already on {config.path}. Stop it first."
            ) from None
        daemon = Daemon(config, desk, log)
        stack.callback(daemon.stop)
        try:
            while True:
                daemon.tend()
                time.sleep(TICK_SECONDS)
        except StartError as error:
            log.say(str(error), "error")
            return False
    log.say("Stopped.")
    return True


def use_some_server(config: Config) -> None:
    """Point Prefect at PREFECT_API_URL, else at this deployment's daemon, else at a server of its own."""
    desk = Desk(config.path)
    if not external_api():
        os.environ["PREFECT_SERVER_EPHEMERAL_ENABLED"] = "true"
        if (url := desk.posted().get("api_url")) and answers(url):
            os.environ["PREFECT_API_URL"] = url


class Revisions:
    """Notices changes to the configuration file, and tells the valid from the invalid."""

    def __init__(self, config: Config, log: Log) -> None:
        self.config, self.refused, self._log = config, False, log
        self._judged = self._seen = config.content

    def taken_up(self) -> bool:
        """Whether `config` is a new one. A file is judged once it has stopped changing."""
        try:
            content = read(self.config.path)
        except NilometerError:
            content = b""
        settled, self._seen = content == self._seen, content
        if not settled or content == self._judged:
            return False
        self._judged, self.refused = content, False
        if content == self.config.content:
            return False
        try:
            self.config = self._checked(load(self.config.path, content or None))
        except Exception as error:  # also whatever a plugin's options raise
            self.refused = True
            self._log.say(
                f"The changed configuration is refused, and the last stays in use. {error}", "error"
            )
            return False
        self._log.say("The changed configuration is taken up.")
        return True

    def _checked(self, new: Config) -> Config:
        """A product that was faulty already does not stand in the way of other changes."""
        known = dict(_faults(self.config))
        for name, fault in _faults(new):
            if known.get(name) != fault:
                raise NilometerError(f"[products.{name}]: {fault}")
        was, now = self.config.service, new.service
        if now.port != was.port:
            _require_free(now.host, now.port, "port")
        elif now.host != was.host:
            _require_free(now.host, 0, "port")
        if (now.prefect_host, now.prefect_port) != (was.prefect_host, was.prefect_port):
            self._log.say(
                "`prefect_host` and `prefect_port` take effect when the daemon is restarted.", "warning"
            )
        return new


class Daemon:
    def __init__(self, config: Config, desk: Desk, log: Log) -> None:
        self._desk, self._log, self._revisions = desk, log, Revisions(config, log)
        self._server: Child | None = None
        self._posted: dict[str, Any] = {}
        self._greeted = False
        if not (url := external_api()):
            host, port = embedded_api(config.service.prefect_host, config.service.prefect_port)
            _require_free(host, port, "prefect_port")
            url = os.environ["PREFECT_API_URL"] = f"{local_url(host, port)}/api"
            command = ("prefect", "server", "start", "--host", host, "--port", str(port), "--no-prompt")
            self._server = Child("prefect", command, lambda: answers(self._api_url), log, quiet=True)
        _require_free(config.service.host, config.service.port, "port")
        self._api_url = url
        os.environ.setdefault("PREFECT_LOGGING_SETTINGS_PATH", str(Path(__file__).with_name("logging.yml")))
        desk.accept(config)
        desk.clear_beat()
        self._http = Child("http", ("nilometer.daemon.http", str(config.path)), self._http_answers, log)
        self._runner = Child("runner", ("nilometer.daemon.runner", str(config.path)), desk.is_beating, log)
        self._children = [child for child in (self._runner, self._server, self._http) if child]
        log.say("Starting.")

    def tend(self) -> None:
        if self._revisions.taken_up():
            self._take_up(self._revisions.config)
        self._http.tend()
        if self._server:
            self._server.tend()
        if self._server and not self._server.pid:
            self._runner.stop()  # its next start sweeps up the runs that lost their server
        elif self._runner.pid or not self._server or self._server.is_up:
            if not self._runner.pid:
                self._desk.clear_beat()
            self._runner.tend()
        self._post()

    def stop(self) -> None:
        _ignore_signals()
        for child in self._children:
            child.stop()
        self._desk.post({})

    def _take_up(self, config: Config) -> None:
        try:
            self._desk.accept(config)
        except StoreError as error:
            self._revisions.refused = True
            self._log.say(f"The last configuration stays in use after all. {error}", "error")
            return
        self._runner.stop()
        self._http.stop()
        self._greeted = False

    def _post(self) -> None:
        children = {c.name: {"pid": c.pid, "up": c.is_up, "restarts": c.restarts} for c in self._children}
        url = self._api_url if self._server else None
        if (
            state := {"api_url": url, "refused": self._revisions.refused, "children": children}
        ) != self._posted:
            self._desk.post(state)
            self._posted = state
        if not self._greeted and all(child.is_up for child in self._children):
            self._greeted, runs = True, label(self._api_url).removesuffix("/api")
            products = ", ".join(self._revisions.config.products)
            self._log.say(f"Serving {products} at {self._site_url}. Runs are shown at {runs}")

    @property
    def _site_url(self) -> str:
        return local_url(self._revisions.config.service.host, self._revisions.config.service.port)

    def _http_answers(self) -> bool:
        try:
            return httpx.get(f"{self._site_url}/healthz", timeout=10, trust_env=False).is_success
        except httpx.HTTPError:
            return False


def _faults(config: Config) -> Iterator[tuple[str, str]]:
    for name in config.products:
        try:
            Cycle(config).processor(name)
        except NilometerError as error:
            yield name, str(error)


def _ignore_signals() -> None:
    """A second signal must not cut the stopping short."""
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _ask_to_stop(number: int, frame: FrameType | None) -> None:
    _ignore_signals()
    raise _StopAsked


def _require_free(host: str, port: int, key: str) -> None:
    """The children of a daemon that was killed take a moment to follow it."""
    for tries_left in reversed(range(4)):
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            socket.create_server((host, port), family=family).close()
            return
        except (OSError, OverflowError) as error:
            if not tries_left:
                raise NilometerError(
                    f"Cannot listen on {host}, port {port} ({error}). Stop what uses it, or set another `{key}` "
                    f"or `{key.replace('port', 'host')}` under [service]."
                ) from None
            time.sleep(TICK_SECONDS)
