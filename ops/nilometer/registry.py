"""Loading plugins. One that fails is reported, and the rest still load."""

import importlib.metadata
import importlib.util
import sys
import traceback
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy

from nilometer.validation import suggestion, validated
from nilometer_plugins.api import API_VERSION, NilometerError, Processor, Provider, Reader
from nilometer_plugins.api.discovery import subclasses_of
from nilometer_plugins.api.hooks import Hooks

GROUP = "nilometer"
_FOUND_WITHOUT_A_HOOK: Mapping[str, type] = {"processor": Processor, "reader": Reader, "provider": Provider}


@dataclass(frozen=True)
class Failure:
    """A plugin, or a class in it, that could not be used."""

    origin: str
    reason: str

    def __str__(self) -> str:
        return f"The plugin {self.origin} did not load: {self.reason}"


@dataclass(frozen=True)
class Offer:
    """A processor, reader or provider class, and the plugin that it came from."""

    plugin: type[Any]
    origin: str


class Registry:
    """The installed plugins, and those in `files`. Each kind is asked for on first use."""

    def __init__(self, files: Iterable[Path] = ()) -> None:
        self.failures: list[Failure] = []
        self._manager = pluggy.PluginManager(GROUP)
        self._manager.add_hookspecs(Hooks)
        self._offers: dict[str, dict[str, Offer]] = {}
        entries = importlib.metadata.entry_points(group=GROUP)
        for entry in sorted(entries, key=lambda e: (_distribution(e) != GROUP, _distribution(e), e.name)):
            self._register(f"{_distribution(entry)} ({entry.value})", entry.load)
        origins = {file.resolve(): str(file) for file in files}
        for origin in origins.values():
            self._register(origin, partial(_import_file, Path(origin)))
        # Whoever names a file means to use it, and must hear at once if a namesake would run in its place.
        for kind in _FOUND_WITHOUT_A_HOOK:
            if any(self._classes(kind, origins.values())):
                self.offers(kind)

    def offers(self, kind: str) -> Mapping[str, Offer]:
        """Every `processor`, `reader` or `provider`, by name. Of two with one name, the first is kept."""
        if kind not in self._offers:
            found = self._offers[kind] = {}
            for origin, plugin in self._classes(kind):
                name = getattr(plugin, "name", None)
                if not isinstance(name, str):
                    self._fail(origin, f"its {kind} {plugin!r} has no name. Set `name` in the class.")
                elif name in found and found[name].plugin is not plugin:
                    taken = f"the {kind} name '{name}' is taken by {found[name].origin}."
                    self._fail(origin, f"{taken} Rename one of them, or uninstall it.")
                else:
                    found[name] = Offer(plugin, origin)
        return self._offers[kind]

    def find(self, kind: str, name: str) -> type[Any]:
        """The class of that kind and name."""
        offers = self.offers(kind)
        if name not in offers:
            failures = "".join(f" {failure}" for failure in self.failures)
            raise NilometerError(f"Unknown {kind} '{name}'. {suggestion(name, offers)}{failures}")
        return offers[name].plugin

    def processor(
        self, processor: str | type[Processor[Any, Any]], options: Mapping[str, Any] | None = None
    ) -> Processor[Any, Any]:
        """A processor, given by name or as a class, with its options checked."""
        chosen = self.find("processor", processor) if isinstance(processor, str) else processor
        where = f"Options of the processor '{chosen.name}'"
        instance = chosen(validated(chosen.options_model, options or {}, where))
        instance.assemble(self.processor)
        return instance

    def call(self, hook: str, **arguments: Any) -> tuple[list[Any], list[Failure]]:
        """Call a hook of each plugin in turn: the answers, and the plugins that raised instead."""
        answers, failures = [], []
        for implementation in getattr(self._manager.hook, hook).get_hookimpls():
            try:
                answers.append(implementation.function(*(arguments[n] for n in implementation.argnames)))
            except Exception as error:
                failures.append(Failure(implementation.plugin_name, _describe(error)))
        return [answer for answer in answers if answer is not None], failures

    def _classes(self, kind: str, only: Collection[str] | None = None) -> Iterable[tuple[str, type[Any]]]:
        hook = getattr(self._manager.hook, f"{GROUP}_{kind}s")
        functions = {each.plugin_name: each.function for each in hook.get_hookimpls()}
        for origin, module in self._manager.list_name_plugin():
            if only is not None and origin not in only:
                continue
            try:
                if origin in functions:
                    yield from [(origin, plugin) for plugin in functions[origin]()]
                elif isinstance(module, ModuleType) and kind in _FOUND_WITHOUT_A_HOOK:
                    yield from [(origin, c) for c in subclasses_of(module, _FOUND_WITHOUT_A_HOOK[kind])]
            except Exception as error:
                self._fail(origin, _describe(error))

    def _register(self, origin: str, load: Callable[[], object]) -> None:
        try:
            module = load()
            if (wanted := getattr(module, "NILOMETER_API", API_VERSION)) != API_VERSION:
                raise NilometerError(
                    f"it is written for version {wanted!r} of the plugin API, and this Nilometer has version "
                    f"{API_VERSION}. Upgrade the older of the two."
                )
            self._manager.register(module, origin)
            self._manager.check_pending()
        except (Exception, SystemExit) as error:
            if self._manager.has_plugin(origin):
                self._manager.unregister(name=origin)
            self._fail(origin, _describe(error) + _line(error, origin))

    def _fail(self, origin: str, reason: str) -> None:
        if (failure := Failure(origin, reason)) not in self.failures:
            self.failures.append(failure)


@cache
def installed() -> Registry:
    """The registry of the installed plugins alone, loaded once."""
    return Registry()


def _distribution(entry: importlib.metadata.EntryPoint) -> str:
    return entry.dist.name if entry.dist else entry.name


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, NilometerError) else f"{type(error).__name__}: {error}"


def _line(error: BaseException, file: str) -> str:
    """Where in a plugin's file the error arose, if it did."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename).resolve() == Path(file).resolve()]
    return f" (line {lines[-1]})" if lines else ""


def _import_file(file: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"nilometer_plugin_file_{file.stem}", file)
    if spec is None or spec.loader is None or not file.is_file():
        raise NilometerError("it is not a Python file. Give the path of an existing .py file.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
