"""The content model as HTML and as PDF. Text reaches both as data, so none of it is ever read as markup."""

import json
import logging
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nilometer.bulletin import theme
from nilometer.bulletin.content import Bulletin, Chapter, Figure, Picture, Product
from nilometer.config import Config
from nilometer.figures import canvas, palette
from nilometer_plugins.api import NilometerError

ROOT = "../../"
_PAGE_INCHES, _PHONE_INCHES = 7.0, 3.4
_UNDRAWN = (
    b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 300 30">'
    b'<text y="18" font-size="10" font-family="sans-serif">This picture could not be drawn.</text></svg>'
)
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Dress:
    """All that shapes the look."""

    html: str
    css: str
    typst: str
    logo: bytes | None

    @classmethod
    def of(cls, config: Config) -> "Dress":
        html, typst = (theme.template(config, name) for name in ("bulletin.html", "bulletin.typ"))
        return cls(html, theme.stylesheet(config, ROOT), typst, theme.logo(config))


def render(bulletin: Bulletin, dress: Dress) -> dict[str, bytes]:
    """The files, by suffix."""
    images: dict[str, bytes] = {}

    def kept(image: bytes) -> str:
        images[name := f"{len(images)}.{theme.image_type(image)}"] = image
        return name

    if dress.logo:
        check_image(dress.logo, "[bulletin] `logo`")
    view: dict[str, Any] = bulletin.model_dump(mode="json")
    view["logo"] = kept(dress.logo) if dress.logo else None
    parts: list[Product | Chapter] = [*bulletin.products, *bulletin.sections]
    for part, shown in zip(parts, view["products"] + view["sections"], strict=True):
        for figure, block in zip(part.blocks, shown["blocks"], strict=True):
            if not isinstance(figure, Figure):
                continue
            for picture, entry in zip(figure.pictures, block["pictures"], strict=True):
                entry |= {use: kept(image) for use, image in _drawn(picture, figure.columns).items()}
            for key in block["key"] + [key for entry in block["pictures"] for key in entry["key"]]:
                key["inks"] = [palette.ink_on(colour) for colour in key["colours"]]
                key["image"] = key["shape"] != "ramp" and kept(
                    canvas.swatch(canvas.Key("", key["shape"], key["colours"]))
                )
    text = bulletin.model_dump_json(indent=1).encode()
    return {"html": _html(view, images, dress), "pdf": _pdf(view, images, dress), "json": text}


def check_image(image: bytes, what: str) -> None:
    """Refuse an image that would stop the PDF."""
    import typst

    source = b"#image(bytes(json(bytes(sys.inputs.image))))"
    try:
        typst.compile(source, sys_inputs={"image": json.dumps(list(image))}, ignore_system_fonts=True)
    except typst.TypstError as error:
        raise NilometerError(
            f"{what} cannot be shown: {error.message}. Save it anew as PNG, JPEG or SVG."
        ) from None


def _drawn(picture: Picture, columns: int) -> dict[str, bytes]:
    """A panel that a phone would show much smaller or larger is drawn once more, so that its type keeps its size."""
    if isinstance(picture.source, bytes):
        return {"image": picture.source}
    widths = {"image": (_PAGE_INCHES + 0.2) / columns - 0.2} | (
        {"phone": _PHONE_INCHES} if columns != 2 else {}
    )
    try:
        return {use: canvas.svg(picture.source, width) for use, width in widths.items()}
    except Exception:  # one product's picture must not hold back another's warning
        logger.exception("The picture '%s' could not be drawn", picture.title)
        return {"image": _UNDRAWN}


def _html(view: dict[str, Any], images: dict[str, bytes], dress: Dress) -> bytes:
    import jinja2

    loader = jinja2.DictLoader(
        {"bulletin.html": dress.html, "built-in.html": theme.built_in("bulletin.html")}
    )
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["url"] = lambda name: theme.data_url(images[name])
    try:
        return environment.get_template("bulletin.html").render(view, css=dress.css, root=ROOT).encode()
    except jinja2.TemplateError as error:
        line = f", line {error.lineno}" if isinstance(error, jinja2.TemplateSyntaxError) else ""
        raise NilometerError(
            f"The template bulletin.html{line}: {error.message}. Mend or remove it."
        ) from None


def _pdf(view: dict[str, Any], images: dict[str, bytes], dress: Dress) -> bytes:
    import matplotlib as mpl
    import typst

    fonts = [str(palette.font_files()[0].parent), str(Path(mpl.get_data_path(), "fonts", "ttf"))]
    with tempfile.TemporaryDirectory(prefix="nilometer-") as folder:
        files = images | {"bulletin.json": json.dumps(view).encode(), "bulletin.typ": dress.typst.encode()}
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        try:
            return bytes(typst.compile(str(Path(folder, "bulletin.typ")), root=folder, font_paths=fonts))
        except typst.TypstError as error:
            raise NilometerError(f"The template bulletin.typ: {error.message}. Mend or remove it.") from None
