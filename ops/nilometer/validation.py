"""Checking what users typed against a pydantic model, with messages that name the key and the mend."""

import difflib
import typing
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import pydantic

from nilometer_plugins.api import NilometerError

ModelT = TypeVar("ModelT", bound=pydantic.BaseModel)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them."""
    known = sorted(choices)
    if near := difflib.get_close_matches(word.lower(), known, n=1):
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(known)}." if known else "None is available."


def validated(model: type[ModelT], given: Mapping[str, Any], where: str) -> ModelT:
    """`given` as a `model`, or one error that starts with `where` and names every fault."""
    try:
        return model.model_validate(dict(given))
    except pydantic.ValidationError as error:
        faults = dict.fromkeys(_fault(model, detail) for detail in error.errors())
        raise NilometerError(f"{where}: {' '.join(faults)}") from None


def _fault(model: type[pydantic.BaseModel], detail: Mapping[str, Any]) -> str:
    path = [str(part) for part in detail["loc"]]
    key = ".".join(path)
    if detail["type"] == "extra_forbidden":
        return f"unknown key '{key}'. {suggestion(path[-1], _keys_at(model, path[:-1]))}"
    if detail["type"] == "missing":
        return f"'{key}' is missing; add it."
    problem = detail["msg"].removeprefix("Value error, ").rstrip(".")
    if not key or isinstance(detail["input"], dict):
        return f"{key}: {problem}.".removeprefix(": ")
    return f"'{key}' is {detail['input']!r}: {problem[0].lower()}{problem[1:]}."


def _keys_at(model: type[pydantic.BaseModel], path: list[str]) -> list[str]:
    """The keys allowed in the table that `path` leads to."""
    for part in path:
        field = model.model_fields.get(part)
        model = (field and _model_in(field.annotation)) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_in(annotation: Any) -> type[pydantic.BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)
