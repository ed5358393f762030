"""From what was typed to a job: inputs read, options and settings checked."""

import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path, PurePosixPath
from typing import Any

from nilometer.engine import Job, Settings
from nilometer.engine.roles import check_roles
from nilometer.reading import read_source
from nilometer.registry import Registry
from nilometer.validation import suggestion, validated
from nilometer_plugins.api import NilometerError


@dataclass(frozen=True)
class Source:
    """One `--input`."""

    role: str
    name: str
    """Empty, unless it is a model that was given one."""
    path: str
    variable: str | None


class Files:
    """The `--input` and `--read` flags, checked at once and read later."""

    def __init__(
        self, inputs: Sequence[str] | None, reading: Sequence[str] | None, registry: Registry
    ) -> None:
        self.sources = [parse_input(text) for text in inputs or ()]
        self.roles = {source.role for source in self.sources}
        if not self.sources:
            raise NilometerError("No input is given. Add one, such as --input observations=gauge.csv.")
        for role, count in Counter(source.role for source in self.sources).items():
            if count > 1 and role != "model":
                raise NilometerError(
                    f"--input {role} is given {count} times. Give one path, or a quoted glob."
                )
        self._reading, self._registry = _reading_options(reading or (), self.sources), registry

    def read(self, show: Callable[[str], None]) -> dict[str, Any]:
        """The array of each role; for `model`, a dict of them."""
        arrays: dict[str, Any] = {}
        names = iter(model_names([source for source in self.sources if source.role == "model"]))
        for source in self.sources:
            show(f"Reading {source.role}")
            options = self._reading.get(source.role, {}) | self._reading.get(f"model:{source.name}", {})
            reader = options.pop("reader", None)
            array = read_source(source.path, source.variable, reader, options, registry=self._registry)
            if source.role == "model":
                arrays.setdefault("model", {})[next(names)] = array
            else:
                arrays[source.role] = array
        return arrays


class Request:
    """Checks all that is cheap to check at once, and reads the inputs when the first job is made."""

    def __init__(
        self,
        processor: str,
        inputs: Sequence[str] | None,
        reading: Sequence[str] | None,
        assignments: Sequence[str] | None,
        plugin_files: Sequence[Path] | None,
        **flags: Any,
    ) -> None:
        self.registry = load_plugins(plugin_files)
        given = parse_assignments(assignments or (), "--set", "OPTION=VALUE")
        own = self.registry.find("processor", processor).options_model.model_fields
        for key in sorted(given.keys() - own.keys() - Settings.model_fields.keys()):
            mend = suggestion(key, [*own, *Settings.model_fields])
            raise NilometerError(f"--set: '{key}' is no option of '{processor}' and no setting. {mend}")
        self.processor = self.registry.processor(processor, {k: v for k, v in given.items() if k in own})
        self.settings = settings_of({k: v for k, v in given.items() if k not in own}, **flags)
        self._files = Files(inputs, reading, self.registry)
        self.sources = self._files.sources
        check_roles(self.processor, self._files.roles)
        self._arrays: dict[str, Any] = {}

    def job(self, show: Callable[[str], None], doing: str) -> Job:
        """The job that was asked for. `show` is told how far it has come."""
        self._arrays = self._files.read(show)
        show(doing)
        return Job(self.processor, self._arrays, self.settings, progress=counting(show, doing))

    def rival(self, name: str, job: Job, show: Callable[[str], None]) -> Job:
        """Another processor's job for the same targets, from those of the inputs that it takes."""
        processor = self.registry.processor(name)
        inputs = {role: array for role, array in self._arrays.items() if role in processor.roles}
        targets = job.problem.targets
        same = {"horizon": None, "leads": tuple(targets.leads.tolist()), "step": targets.step, "members": 0}
        if not targets.back:
            same["span"] = targets.span
        settings = self.settings.model_copy(update=same)
        return Job(processor, inputs, settings, progress=counting(show, f"Hindcasting with {name}"))


def settings_of(asked: dict[str, Any], **flags: Any) -> Settings:
    """The settings of `--set` together with those that have flags of their own."""
    flags = {key: value for key, value in flags.items() if value not in (None, [])}
    for key in sorted(asked.keys() & flags.keys()):
        raise NilometerError(f"'{key}' is given both by its own flag and by --set. Keep one.")
    for key in asked.keys() & {"leads", "probabilities", "thresholds"}:
        asked[key] = [asked[key]] if isinstance(asked[key], int | float) else asked[key]
    return validated(Settings, asked | flags, "Settings of the forecast")


def counting(show: Callable[[str], None], doing: str) -> Callable[[int, int], None]:
    return lambda done, total: show(f"{doing}: {done} of {total} parts done")


def load_plugins(files: Iterable[Path] | None) -> Registry:
    """The installed plugins and those of `files`, which must load."""
    registry = Registry(files or ())
    for failure in registry.failures:
        if failure.origin in map(str, files or ()):
            raise NilometerError(str(failure))
    return registry


def parse_input(text: str) -> Source:
    """`ROLE[:NAME]=PATH[#VARIABLE]`. A file that has a # in its own name is taken whole."""
    match = re.fullmatch(r"(\w+)(?::([^=]+))?=(.+)", text, re.DOTALL)
    if not match or (match[2] and match[1] != "model"):
        raise NilometerError(
            "--input takes ROLE=PATH or ROLE=PATH#VARIABLE, such as observations=gauge.csv#flow; "
            "or model:NAME=PATH. Put the role before the path."
        )
    role, name, path = match.groups("")
    path = str(Path.home()) + path[1:] if path.startswith("~/") else path
    if "#" not in path or Path(path).exists():
        return Source(role, name, path, None)
    cuts = [position for position, character in enumerate(path) if character == "#"]
    cut = next((position for position in cuts if Path(path[:position]).exists()), cuts[-1])
    return Source(role, name, path[:cut], path[cut + 1 :] or None)


def model_names(models: Sequence[Source]) -> list[str]:
    """The names given; else the shortest telling ones, from the files, their variables or their folders."""
    paths = [PurePosixPath(source.path.partition("?")[0]) for source in models]
    for guesses in (
        [path.stem for path in paths],
        [source.variable or path.stem for source, path in zip(models, paths, strict=True)],
        [f"{path.parent.name}/{path.stem}" for path in paths],
    ):
        names = [source.name or guess for source, guess in zip(models, guesses, strict=True)]
        if len(set(names)) == len(names):
            return names
    raise NilometerError("Two models have the same name. Give each its own, as --input model:NAME=PATH.")


def parse_assignments(texts: Iterable[str], flag: str, form: str) -> dict[str, Any]:
    """`KEY=VALUE` pairs as a dict, which dots in a key nest."""
    found: dict[str, Any] = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise NilometerError(f"{flag} '{text}' is not of the form {form}. Write it so, without spaces.")
        *parents, last = key.strip().split(".")
        table: Any = found
        for parent in parents:
            table = table.setdefault(parent, {}) if isinstance(table, dict) else None
        if not isinstance(table, dict) or last in table:
            raise NilometerError(f"{flag} gives '{key}' twice. Keep one.")
        table[last] = _value(value.strip())
    return found


def _value(text: str) -> Any:
    """A TOML value; numbers with commas between them as a list; anything else as text."""
    for source in (text, f"[{text}]") if "," in text else (text,):
        try:
            value = tomllib.loads(f"value = {source}")["value"]
        except tomllib.TOMLDecodeError:
            continue
        return text if isinstance(value, date) else value
    return text


def _reading_options(texts: Iterable[str], sources: Iterable[Source]) -> Mapping[str, dict[str, Any]]:
    known = {key for each in sources for key in (each.role, f"model:{each.name}" if each.name else each.role)}
    grouped: dict[str, list[str]] = {}
    for text in texts:
        key, equals, value = text.partition("=")
        role, _, option = key.rpartition(".")
        if not equals or role not in known:
            raise NilometerError(
                f"--read '{text}' is not ROLE.OPTION=VALUE with the role of an input. {suggestion(role, known)}"
            )
        grouped.setdefault(role, []).append(f"{option}={value}")
    return {role: parse_assignments(each, "--read", "ROLE.OPTION=VALUE") for role, each in grouped.items()}
