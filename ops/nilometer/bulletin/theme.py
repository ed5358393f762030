"""The dress that the bulletin and the site share: stylesheet, fonts, logo, and the operator's own templates."""

import base64
from importlib.resources import files
from pathlib import Path

from nilometer.config import Config
from nilometer.figures.palette import font_files
from nilometer_plugins.api import NilometerError
from nilometer_storage.files import Files

MOST_BYTES = 2_000_000
_TYPES = {b"\x89PNG": "png", b"\xff\xd8\xff": "jpeg"}


def built_in(name: str) -> str:
    return files("nilometer.bulletin").joinpath("templates", name).read_text("utf-8")


def template(config: Config, name: str) -> str:
    """The operator's file of that name if there is one, else the built-in one."""
    if not config.bulletin.templates:
        return built_in(name)
    folder = _path(config, config.bulletin.templates)
    if not folder.is_dir():
        raise NilometerError(f"[bulletin] `templates` names {folder}, which is no folder. Mend the path.")
    if not (folder / name).exists():
        return built_in(name)
    content = _read(folder / name, "templates")
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise NilometerError(f"The template {folder / name} is not UTF-8. Save it as that.") from None


def stylesheet(config: Config, root: str) -> str:
    """The CSS of a page from which `root`, such as "../../", leads to the top of the store."""
    return template(config, "style.css").replace('url("fonts/', f'url("{root}fonts/')


def write_fonts(store: Files) -> None:
    """Put the stylesheet's fonts and their licence in the store, once."""
    for path in (*font_files(), font_files()[0].with_name("LICENSE.txt")):
        if not store.exists(key := f"fonts/{path.name}"):
            store.write(key, path.read_bytes())


def logo(config: Config) -> bytes | None:
    if not config.bulletin.logo:
        return None
    content = _read(path := _path(config, config.bulletin.logo), "logo")
    if not image_type(content):
        raise NilometerError(f"[bulletin] `logo` names {path}, which is no PNG, JPEG or SVG. Save it as one.")
    return content


def image_type(content: bytes) -> str | None:
    """`png`, `jpeg` or `svg`."""
    found = next((name for start, name in _TYPES.items() if content.startswith(start)), None)
    return found or ("svg" if b"<svg" in content[:4096] else None)


def data_url(image: bytes) -> str:
    """For an `img`, where an SVG can neither run a script nor fetch anything."""
    kind = str(image_type(image)).replace("svg", "svg+xml")
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"


def _path(config: Config, given: str) -> Path:
    return config.path.parent / Path(given).expanduser()


def _read(path: Path, key: str) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise NilometerError(
            f"[bulletin] `{key}`: cannot read {path}: {error.strerror}. Mend the path."
        ) from None
    if len(content) > MOST_BYTES:
        raise NilometerError(f"[bulletin] `{key}`: {path} is over {MOST_BYTES:,} bytes. Give a smaller file.")
    return content
