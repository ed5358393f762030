"""A panel, its key, and the style that all are drawn in."""

import contextlib
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from nilometer.figures import palette

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Key:
    """One entry of a legend. A band has a fill and an edge; a ramp has several colours, each with a tick."""

    label: str
    shape: Literal["line", "dashed", "dots", "area", "band", "hatch", "ramp"]
    colours: tuple[str, ...]
    ticks: tuple[str, ...] = ()


@dataclass(frozen=True)
class Panel:
    """A picture that is yet to be drawn. No name that a user chose is drawn into it."""

    title: str
    subtitle: str
    description: str
    """What it shows, for those who cannot see it."""
    draw: Callable[["Axes"], None]
    key: tuple[Key, ...] = ()
    aspect: float | None = None
    """A map's height over its width."""

    def height(self, width: float) -> float:
        """In inches."""
        return 0.25 + (width - 0.4) * self.aspect if self.aspect else 1.45 + 0.095 * width


@contextlib.contextmanager
def style(size: float = 8.5) -> Iterator[None]:
    """Matplotlib's settings for every figure, whatever the user's own are."""
    import matplotlib as mpl
    import matplotlib.style

    _add_fonts()
    settings: dict[Any, Any] = {
        "font.family": [palette.FONT, "DejaVu Sans"],
        "font.size": size,
        "text.parse_math": False,
        "text.color": palette.INK,
        "axes.edgecolor": palette.HATCH,
        "axes.labelcolor": palette.MUTED,
        "axes.linewidth": 0.6,
        "axes.axisbelow": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": "large",
        "grid.color": palette.RULE,
        "grid.linewidth": 0.5,
        "hatch.linewidth": 0.6,
        "legend.frameon": False,
        "svg.hashsalt": "nilometer",
    }
    for axis in ("xtick", "ytick"):
        settings |= {f"{axis}.color": palette.HATCH, f"{axis}.labelcolor": palette.MUTED}
        settings |= {f"{axis}.major.size": 2.5, f"{axis}.major.width": 0.6, f"{axis}.major.pad": 2.5}
    with mpl.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def svg(panel: Panel, width: float) -> bytes:
    """The panel without title or key, `width` inches wide. Margins are reckoned, which halves the drawing."""
    from matplotlib.figure import Figure

    with style():
        height = panel.height(width)
        figure = Figure(figsize=(width, height))
        axes = figure.add_axes((0.4 / width, 0.2, 1 - 0.4 / width, 0.8))
        panel.draw(axes)
        longest = max((len(label.get_text()) for label in axes.get_yticklabels()), default=0)
        lines = max((label.get_text().count("\n") for label in axes.get_xticklabels()), default=0)
        left, right = (0.38, 0.02) if panel.aspect else (0.1 + 0.066 * longest, 0.16)
        left += 0.18 * bool(axes.get_ylabel())
        bottom, top = 0.22 + 0.14 * lines + 0.18 * bool(axes.get_xlabel()), 0.03 if panel.aspect else 0.08
        axes.set_position(
            (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
        )
        figure.savefig(file := io.BytesIO(), format="svg", dpi=220, metadata={"Date": None, "Creator": None})
    return file.getvalue()


def swatch(key: Key) -> bytes:
    """The sample of a key that is no ramp, as SVG."""
    colour = key.colours[0]
    box = f'<rect x=".5" y=".5" width="21" height="11" stroke="{palette.RULE}" fill="%s"/>'
    line = f'<path d="M0 6H22" stroke="{colour}" stroke-width="2" %s/>'
    shapes = {
        "line": line % "",
        "dashed": line % 'stroke-dasharray="6 2"',
        "dots": f'<path d="M0 6H22" stroke="{colour}"/><circle cx="11" cy="6" r="2.5" fill="{colour}"/>',
        "area": box % colour,
        "band": box % colour + f'<path d="M0 .5H22M0 11.5H22" stroke="{key.colours[-1]}"/>',
        "hatch": box % "#fff"
        + f'<path d="M0 6l6-6M0 12L12 0M6 12L18 0M12 12L22 2M18 12l4-4" stroke="{colour}"/>',
    }
    return f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 22 12">{shapes[key.shape]}</svg>'.encode()


def inches(axes: "Axes") -> float:
    """The width that there is to draw in."""
    return float(axes.bbox.width / axes.figure.dpi)


def value_axis(axes: "Axes", suffix: str = "") -> None:
    """A few round values on a faint grid, within the present limits."""
    from matplotlib.ticker import MaxNLocator

    low, high = axes.get_ylim()
    ticks = np.array(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
    places = max(0, -int(np.floor(np.log10(ticks[1] - ticks[0]) + 1e-6)))
    ticks = ticks[(ticks >= low - 1e-9 * (high - low)) & (ticks <= high + 1e-9 * (high - low))]
    axes.set_yticks(ticks, [f"{tick:z,.{places}f}{suffix}".replace("-", "−") for tick in ticks])
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="y")


@cache
def _add_fonts() -> None:
    from matplotlib.font_manager import fontManager

    for path in palette.font_files():
        fontManager.addfont(path)
