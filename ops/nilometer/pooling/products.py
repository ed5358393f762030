"""A product that pools other products, spelt out as a product of the `pool` processor."""

from collections.abc import Mapping
from typing import Any

from nilometer.validation import suggestion
from nilometer_plugins.api import NilometerError

_PREDICTAND = ("step", "span", "moving_average", "aggregation", "units", "gauge_timezone")
_LEVELS = ("thresholds", "cost_loss", "damage", "damage_units", "bounds")
"""They hold only for the predictand that they were written for."""
_INHERITED = (*_PREDICTAND, *_LEVELS, "horizon", "leads", "baseline", "schedule", "timezone", "hindcast")
_DISPLACES = {"horizon": "leads", "leads": "horizon", "thresholds": "cost_loss"}
"""A pool that sets the one key does not inherit the other."""


def spelt_out(
    table: Mapping[str, Any], products: Mapping[str, Mapping[str, Any]], where: str
) -> dict[str, Any]:
    """A product's table with `pool = [...]` replaced by a processor, inputs and options; any other as it is."""
    table = dict(table)
    names = table.pop("pool", None)
    if names is None:
        return table
    if not isinstance(names, list) or len(names) < 2 or not all(isinstance(name, str) for name in names):
        raise NilometerError(f'{where}: `pool` lists two or more products. Write pool = ["one", "other"].')
    for key in sorted({"processor", "inputs", "options"} & set(table)):
        raise NilometerError(f"{where}: `{key}` follows from `pool`. Remove it.")
    plain = {name: each for name, each in products.items() if isinstance(each.get("inputs"), dict)}
    for name in names:
        if name not in plain:
            raise NilometerError(
                f"{where}: `pool` names '{name}', which is no product with inputs. {suggestion(name, plain)}"
            )
    shared: dict[str, Any] = {}
    models: dict[str, str] = {}
    components = []
    for name in names:
        member, inputs = plain[name], dict(plain[name]["inputs"])
        component = {"label": name, "roles": list(inputs)} | _picked(member, "processor", "options")
        if own := _sources(inputs.pop("model", [])):
            component["models"] = own
            models |= {source: source for source in own}
        for key, value in (inputs | {key: member.get(key) for key in _PREDICTAND}).items():
            if shared.setdefault(key, value) != value:
                raise NilometerError(f"{where}: the pooled products differ in `{key}`. Give them the same.")
        components.append(component)
    inputs = {role: source for role, source in shared.items() if role not in _PREDICTAND}
    if all(set(each.get("models", models)) == set(models) for each in components):
        for each in components:  # so a source may hold several models, whose names only its file knows
            each.pop("models", None)
    displaced = {_DISPLACES.get(key) for key in table}
    if any(table.get(key, shared[key]) != shared[key] for key in _PREDICTAND):
        displaced.update(_LEVELS)
    inherited = _picked(plain[names[0]], *(key for key in _INHERITED if key not in displaced))
    own_keys = {"processor": "pool", "inputs": inputs | ({"model": models} if models else {})}
    return inherited | table | own_keys | {"options": {"components": components}}


def _picked(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: table[key] for key in keys if key in table}


def _sources(model: Any) -> list[str]:
    return [model] if isinstance(model, str) else list(model.values() if isinstance(model, dict) else model)
