"""Reading the configuration file, and checking its tables against each other."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nilometer.bulletin.options import BulletinOptions
from nilometer.config.tables import Notify, Product, Service
from nilometer.pooling.products import spelt_out
from nilometer.registry import Registry, installed
from nilometer.sources.source import Source, absolute
from nilometer.validation import suggestion, validated
from nilometer_plugins.api import NilometerError, Options
from nilometer_storage import Store

MOST_BYTES = 10_000_000
_NAME = re.compile(r"\w[\w-]{0,63}")


class _Tables(Options):
    service: Service = Service()
    bulletin: BulletinOptions = BulletinOptions()
    notify: Notify = Notify()
    sources: dict[str, dict[str, Any]] = {}  # noqa: RUF012
    products: dict[str, dict[str, Any]] = {}  # noqa: RUF012


@dataclass(frozen=True)
class Config:
    """A checked configuration, with every path absolute, and the plugins and store that it names."""

    path: Path
    service: Service
    bulletin: BulletinOptions
    sources: Mapping[str, Source]
    products: Mapping[str, Product]
    registry: Registry
    store: Store
    notify: Notify
    content: bytes = field(repr=False)
    """The file as it was read, from which another process loads the same configuration."""

    def chosen(self, names: Iterable[str] | None) -> list[str]:
        """The products of those names; all if none is given."""
        wanted = list(dict.fromkeys(names or self.products))
        for name in wanted:
            if name not in self.products:
                raise NilometerError(
                    f"{self.path} has no product '{name}'. {suggestion(name, self.products)}"
                )
        return wanted

    def sources_of(self, product: str) -> list[str]:
        """The sources that a product draws on, with those that extend them."""
        names = self.products[product].sources
        return list(dict.fromkeys(each for name in names for each in _chain(name, self.sources, self.path)))


def load(path: Path, content: bytes | None = None) -> Config:
    """The configuration in a file, or in a folder's `nilometer.toml`. `content` stands in for the file's."""
    path = (path / "nilometer.toml" if path.is_dir() else path).absolute()
    content = read(path) if content is None else content
    tables = validated(_Tables, _parse(content, path), str(path))
    service, folder = tables.service, path.parent
    files = [Path(absolute(file, folder)) for file in service.plugins]
    registry = Registry(files) if files else installed()
    for kind, names in (("source", tables.sources), ("product", tables.products)):
        _check_names(kind, names, path)

    sources = {}
    for name, table in tables.sources.items():
        sources[name] = Source.of(table, registry, folder, f"{path}, [sources.{name}]")
    for name in sources:
        _chain(name, sources, path)

    products = {}
    for name, table in tables.products.items():
        where = f"{path}, [products.{name}]"
        table = spelt_out(table, tables.products, where)
        products[name] = validated(Product, {"timezone": service.timezone} | table, where)
        _check_inputs(products[name], sources, where)
    if not products:
        raise NilometerError(f"{path} has no product. Add a [products.NAME] table.")
    store = Store(absolute(service.store, folder))
    return Config(path, service, tables.bulletin, sources, products, registry, store, tables.notify, content)


def read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except FileNotFoundError:
        raise NilometerError(
            f"There is no configuration at {path}. Name one with --config, or write one with `nilometer init`."
        ) from None
    except OSError as error:
        raise NilometerError(
            f"Cannot read {path}: {error.strerror}. Check the path and its rights."
        ) from None
    if len(content) > MOST_BYTES:
        raise NilometerError(f"{path} is over the limit of {MOST_BYTES:,} bytes. Is it the configuration?")
    return content


def _parse(content: bytes, path: Path) -> dict[str, Any]:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        if wide or not content.decode(errors="ignore").isascii():
            line = content.count(b"\n", 0, error.start) + 1
            raise NilometerError(
                f"{path} mixes encodings in line {line}. Retype it, and save as UTF-8."
            ) from None
        text = content.decode("cp1252", errors="replace")
    text = re.sub(r"\r\n?", "\n", text)
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    try:  # pasted from a web page, it may have no-break spaces
        return tomllib.loads(text.replace("\xa0", " "))
    except tomllib.TOMLDecodeError as error:
        hint = ", with straight quotes" if re.search("[“”‘’]", text) else ""
        raise NilometerError(f"{path} is not valid TOML: {error}. Mend that line{hint}.") from None


def _check_names(kind: str, names: Iterable[str], path: Path) -> None:
    """Names become file names, also where the file system ignores case."""
    seen: dict[str, str] = {}
    for name in names:
        if not _NAME.fullmatch(name):
            raise NilometerError(
                f"{path}: {name!r} cannot name a {kind}. Use up to 64 letters, digits, '-' and '_'."
            )
        if (other := seen.setdefault(name.casefold(), name)) != name:
            raise NilometerError(
                f"{path}: the {kind}s '{other}' and '{name}' differ only in case. Rename one."
            )


def _chain(name: str, sources: Mapping[str, Source], path: Path) -> list[str]:
    """A source, the one that extends it, and so on."""
    chain = [name]
    while later := sources[chain[-1]].extended_by:
        where = f"{path}, [sources.{chain[-1]}]: `extended_by` names '{later}'"
        if later not in sources:
            raise NilometerError(f"{where}, which is no source. {suggestion(later, sources)}")
        if later in chain:
            raise NilometerError(f"{where}, which leads in a circle. Remove it.")
        chain.append(later)
    return chain


def _check_inputs(product: Product, sources: Mapping[str, Source], where: str) -> None:
    for role, named in product.inputs.items():
        if role != "model" and not isinstance(named, str):
            raise NilometerError(f"{where}: only `model` takes several sources. Name one for '{role}'.")
    for name in product.sources:
        if name not in sources:
            raise NilometerError(
                f"{where}: `inputs` names '{name}', which is no source. {suggestion(name, sources)}"
            )
