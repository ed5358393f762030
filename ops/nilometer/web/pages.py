"""What every page shares: who publishes it, its templates, its stylesheet and its script."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, Self

import jinja2

from nilometer.bulletin import theme
from nilometer.config import Config

_SCRIPTS = ("stores", "chances", "wording", "drawing", "charts", "map", "readout", "product")


@dataclass(frozen=True)
class Site:
    title: str
    organisation: str
    contact: str
    official: bool
    logo: str
    """A data URL, or empty."""
    url: str
    """Where the store is published, with a slash at its end; empty if that is not known."""
    version: str
    """Changes with the templates, stylesheet and script."""

    @classmethod
    def of(cls, config: Config, version: str) -> Self:
        options, logo, url = config.bulletin, theme.logo(config), config.service.public_url
        image = theme.data_url(logo) if logo else ""
        url = url and url.rstrip("/") + "/"
        return cls(
            options.title, options.organisation, options.contact, options.official, image, url, version
        )

    def render(self, template: str, root: str, **context: Any) -> str:
        """A page from which `root`, such as "../../", leads to the top of the store."""
        return _environment().get_template(template).render(site=self, root=root, **context)


def assets(config: Config) -> dict[str, str]:
    static = files("nilometer.web") / "static"
    return {
        "site/style.css": theme.stylesheet(config, "../") + "\n" + (static / "site.css").read_text("utf-8"),
        "site/product.js": "\n".join((static / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    }


@cache
def templates() -> dict[str, str]:
    found = sorted((files("nilometer.web") / "templates").iterdir(), key=lambda each: each.name)
    return {each.name: each.read_text("utf-8") for each in found}


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.DictLoader(templates()), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
