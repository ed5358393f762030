"""The fan chart."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

_BLUE = "#1f5f99"


def fan_chart(section: dict[str, Any]) -> str:
    """A section's median and two intervals against its targets, as the data URL of an SVG picture."""
    quantiles, levels, targets = np.array(section["quantiles"]), section["probabilities"], section["targets"]
    places = np.arange(len(targets)) if len(targets) > 1 else np.array([-0.2, 0.2])
    quantiles = np.broadcast_to(quantiles, (len(places), len(levels)))
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    for low, high, alpha in ((0, 4, 0.18), (1, 3, 0.35)):
        words = f"{levels[low]:.0%} to {levels[high]:.0%}"
        axes.fill_between(
            places, quantiles[:, low], quantiles[:, high], color=_BLUE, alpha=alpha, lw=0, label=words
        )
    axes.plot(places, quantiles[:, 2], color=_BLUE, label=f"{levels[2]:.0%}")
    ticks = np.array(MaxNLocator(6, integer=True).tick_values(0, len(targets)), int)
    ticks = ticks[(ticks >= 0) & (ticks < len(targets))]
    axes.set_xticks(ticks, [targets[tick] for tick in ticks])
    axes.set_ylabel(section["units"], parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(picture := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
