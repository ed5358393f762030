"""A fit that is kept between forecasts, in a NumPy archive that holds no code."""

import dataclasses
import importlib
import json
import sys
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from functools import reduce
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from nilometer_plugins.api import Array, NilometerError

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Packed:
    """What a processor's `fit` returned for one tile: a JSON tree that points into a list of arrays."""

    tree: Any
    arrays: list[Array]

    @classmethod
    def of(cls, fitted: object) -> "Packed":
        arrays: list[Array] = []
        return cls(_pack(fitted, arrays), arrays)

    def unpack(self, processor: object) -> Any:
        """To find its classes, nothing is imported but Nilometer's plugins and the processor's own package."""
        return _unpack(
            self.tree, self.arrays, {"nilometer_plugins", type(processor).__module__.split(".")[0]}
        )


@dataclass(frozen=True)
class Fit:
    """A processor fitted on all that was known at `init`, for the forecasts from then to `until`."""

    init: np.datetime64
    until: np.datetime64
    conditions: Mapping[str, Any]
    """What a forecast must share with it: processor, options, sites, leads, models and so on."""
    blocks: list[list[int]]
    tiles: list[Packed | None]
    """None for a tile that could not be fitted."""

    def joined(self, most: int) -> "Fit":
        """With neighbouring tiles joined up to `most` rows, if every array ends with the site axis."""
        groups: list[tuple[list[int], list[Packed]]] = []
        for (start, stop, *_), tile in zip(self.blocks, self.tiles, strict=True):
            if tile is None:
                continue
            if not groups or groups[-1][0][1] != start or stop - groups[-1][0][0] > most:
                groups.append(([start, stop], []))
            groups[-1][0][1] = stop
            groups[-1][1].append(tile)
        tiles: list[Packed | None] = [
            Packed(
                parts[0].tree,
                [np.concatenate(each, -1) for each in zip(*(p.arrays for p in parts), strict=True)],
            )
            if len(parts) > 1
            else parts[0]
            for _, parts in groups
        ]
        return dataclasses.replace(self, blocks=[rows * 2 for rows, _ in groups], tiles=tiles)

    def save(self, file: str | PathLike[str] | IO[bytes]) -> None:
        if isinstance(file, str | PathLike):
            with Path(file).open("wb") as opened:
                return self.save(opened)
        header = {
            "format": FORMAT_VERSION,
            "init": str(self.init),
            "until": str(self.until),
            "conditions": self.conditions,
            "blocks": self.blocks,
            "tiles": [tile and [tile.tree, len(tile.arrays)] for tile in self.tiles],
        }
        arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        for number, tile in enumerate(self.tiles):
            arrays |= {f"{number}.{index}": array for index, array in enumerate(tile.arrays if tile else [])}
        return np.savez(file, **arrays)

    @classmethod
    def load(cls, file: str | PathLike[str] | IO[bytes]) -> "Fit":
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["format"] > FORMAT_VERSION:
                    raise ValueError("it was made by a newer Nilometer")
                tiles = [
                    tile and Packed(tile[0], [archive[f"{number}.{index}"] for index in range(tile[1])])
                    for number, tile in enumerate(header["tiles"])
                ]
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
            raise NilometerError(f"{file} cannot be read as a stored fit ({error}). Fit again.") from None
        dates = np.datetime64(header["init"]), np.datetime64(header["until"])
        return cls(*dates, header["conditions"], header["blocks"], tiles)


def _pack(value: Any, arrays: list[Array]) -> Any:
    kind = type(value)
    name = f"{kind.__module__}:{kind.__qualname__}"
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        arrays.append(np.asarray(value))
        return ["array" if isinstance(value, np.ndarray) else "scalar", len(arrays) - 1]
    if isinstance(value, Enum):
        return ["enum", name, value.value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if dataclasses.is_dataclass(value):
        fields = {
            field.name: _pack(getattr(value, field.name), arrays) for field in dataclasses.fields(value)
        }
        return ["dataclass", name, fields]
    if kind in (tuple, list, dict):
        items = value.items() if kind is dict else value
        return [kind.__name__, [_pack(item, arrays) for item in items]]
    raise NilometerError(
        f"The fit holds a {kind.__name__}, which cannot be stored. Make it of dataclasses, tuples, lists, "
        "dicts, arrays and scalars, or fit anew for each forecast."
    )


def _unpack(tree: Any, arrays: list[Array], packages: set[str]) -> Any:
    match tree:
        case ["array", index]:
            return arrays[index]
        case ["scalar", index]:
            return arrays[index][()]
        case ["enum", name, value]:
            return _class(name, packages)(value)
        case ["dataclass", name, fields]:
            instance = object.__new__(_class(name, packages))
            for field, value in fields.items():
                object.__setattr__(instance, field, _unpack(value, arrays, packages))
            return instance
        case ["tuple" | "list" | "dict" as kind, items]:
            unpacked = [_unpack(item, arrays, packages) for item in items]
            return dict(unpacked) if kind == "dict" else tuple(unpacked) if kind == "tuple" else unpacked
    return tree


def _class(name: str, packages: set[str]) -> type[Any]:
    module, path = name.split(":")
    found: Any = None
    if module in sys.modules or module.split(".")[0] in packages:
        try:
            found = reduce(getattr, path.split("."), importlib.import_module(module))
        except (ImportError, AttributeError):
            found = None
    if not (isinstance(found, type) and (dataclasses.is_dataclass(found) or issubclass(found, Enum))):
        raise NilometerError(f"The stored fit holds a {name}, which its processor does not have. Fit again.")
    return found
