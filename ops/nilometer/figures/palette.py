"""The colours of every figure and page. Opposites are blue against brown or red, for colour-blind readers."""

from importlib.resources import files
from pathlib import Path

INK, MUTED, RULE = "#1c2733", "#5a6673", "#dde2e7"
BLUE, ORANGE = "#17608f", "#c8571b"
OUTER_BAND, INNER_BAND, NORMAL_BAND = "#cfe2f0", "#8fbbda", "#e6dfd0"
NORMAL_EDGE = "#a3946f"
NO_FORECAST, TOO_DRY, HATCH = "#eef1f4", "#f3d9e4", "#b4bcc4"
THRESHOLDS = ("#c98a00", "#b3261e", "#6a2c91")
"""From the lowest threshold up."""
WARNING_FILLS = dict(zip(THRESHOLDS, ("#f9dd94", "#f3aaa2", "#d3b6e8"), strict=True))

CHANCE_EDGES = (40, 50, 60, 70, 80)
"""The percentage from which each shade of a tercile's ramp is used."""
_BLUES = ("#cfe3f2", "#9cc6e4", "#5fa0cf", "#2a73b0", "#0c4579")
_BROWNS = ("#f7e6b8", "#e9c377", "#cf9440", "#a2631b", "#6b3c0a")
_REDS = ("#fcdcc8", "#f6b08e", "#e67b5b", "#c4412f", "#861619")
_GREYS = ("#d8d8d6", "#bcbcb9", "#9b9b98", "#787875", "#545452")

SKILL_EDGES = (0, 5, 10, 20, 30)
"""The CRPSS, in percent, from which each shade but the first is used."""
SKILL_RAMP = ("#ffffff", "#ebe7f3", "#cfc7e4", "#b0a4d4", "#9080c0", "#6f5ba9")

FONT = "Source Sans Pro"


def tercile_ramps(quantity: str) -> tuple[tuple[str, ...], ...]:
    """Shades for the lower, middle and upper tercile, from light to dark."""
    return (_BLUES, _GREYS, _REDS) if quantity == "temperature" else (_BROWNS, _GREYS, _BLUES)


def ink_on(colour: str) -> str:
    """The colour of text that can be read on `colour`."""
    red, green, blue = bytes.fromhex(colour[1:])
    return INK if 0.299 * red + 0.587 * green + 0.114 * blue > 125 else "#ffffff"


def font_files() -> list[Path]:
    """The regular and the semibold face."""
    folder = Path(str(files("font_source_sans_pro"))) / "files"
    return [folder / f"SourceSansPro-{face}.ttf" for face in ("Regular", "Semibold")]
