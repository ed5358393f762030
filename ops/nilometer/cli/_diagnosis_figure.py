"""The picture that `diagnose --out` draws."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from scipy.special import ndtri

from nilometer.cli._diagnosis import LIKELIHOOD, Diagnosis
from nilometer.figures.canvas import style
from nilometer.figures.palette import BLUE, MUTED, ORANGE
from nilometer_plugins.stats import fgn
from nilometer_plugins.stats.climacogram import climacogram

_MOST_LAGS = 60


def draw(path: Path, found: Diagnosis) -> None:
    with style(10):
        figure = Figure(figsize=(12, 9), layout="constrained")
        panels = figure.subplot_mosaic("aaa;bbc;def").values()
        for panel, axes in zip(
            (_series, _climacogram, _estimates, _spectrum, _correlations, _quantiles), panels, strict=True
        ):
            panel(axes, found)
        figure.suptitle(textwrap.fill(found.title, 120, max_lines=2))
        figure.savefig(path, dpi=130)


def _series(axes: Axes, found: Diagnosis) -> None:
    years = 1970 + found.series.time.astype(np.int64) / 365.2425
    width = min(30, len(years) // 5) * (1 if len(years) < 900 else len(years) // 900)
    axes.plot(years, found.values, color=MUTED, linewidth=0.6)
    smooth = (np.convolve(each, np.ones(width) / width, "valid") for each in (years, found.values))
    axes.plot(*smooth, color=BLUE, label=f"Mean of {width} {found.series.step}s")
    without = f", without {' and '.join(found.removed)}" if found.removed else ""
    axes.set(title=f"The series{without}", xlabel="Year", ylabel=found.series.units)
    axes.legend()


def _climacogram(axes: Axes, found: Diagnosis) -> None:
    scales = np.unique(np.geomspace(1, len(found.values) // 5, 40).astype(int))
    seen, fit = climacogram(found.values, scales), found.estimates[LIKELIHOOD]
    axes.loglog(scales, seen.std, "o", color="black", markersize=4, label="Observed")
    expected = np.where(np.isnan(seen.std), np.nan, fit.sigma * seen.expected(fit.hurst))
    axes.plot(scales, expected, color=BLUE, label=f"Expected in a record of this length, H = {fit.hurst:.2f}")
    axes.plot(scales, fit.sigma * scales ** (fit.hurst - 1), "--", color=BLUE, label="The process itself")
    axes.plot(scales, seen.std[0] / np.sqrt(scales), color=ORANGE, label="White noise")
    axes.set(
        title="Climacogram", xlabel=f"{found.series.step.capitalize()}s averaged", ylabel="Standard deviation"
    )
    _plain_ticks(axes)
    axes.legend()


def _estimates(axes: Axes, found: Diagnosis) -> None:
    for row, name in enumerate(found.hurst):
        if limits := found.intervals.get(name):
            axes.hlines(row, limits.lower, limits.upper, color=BLUE, alpha=0.4, linewidth=5)
    axes.plot(list(found.hurst.values()), range(len(found.hurst)), "o", color=BLUE)
    axes.axvline(0.5, color=ORANGE)
    axes.set_yticks(range(len(found.hurst)), ["ML" if name == LIKELIHOOD else name for name in found.hurst])
    axes.set(
        title="Estimates, with 95% intervals",
        xlabel="H (0.5 is white noise)",
        ylim=(len(found.hurst) - 0.5, -0.5),
    )


def _spectrum(axes: Axes, found: Diagnosis) -> None:
    (frequency, power), fit = fgn.binned_spectrum(found.values), found.estimates[LIKELIHOOD]
    axes.loglog(frequency, power, "o", color="black", markersize=4, label="Observed")
    axes.plot(frequency, fit.sigma**2 * fgn.spectrum(fit.hurst, frequency), color=BLUE, label="Fitted")
    axes.set(title="Spectrum", xlabel=f"Cycles a {found.series.step}", ylabel="Power")
    _plain_ticks(axes)
    axes.legend()


def _correlations(axes: Axes, found: Diagnosis) -> None:
    shown = found.checks.autocorrelation[:_MOST_LAGS]
    axes.axhspan(-found.checks.limit, found.checks.limit, color=BLUE, alpha=0.15, linewidth=0)
    axes.vlines(np.arange(len(shown)) + 1, 0, shown, color="black")
    axes.set(
        title="Innovations, with the 95% band",
        xlabel=f"Lag ({found.series.step}s)",
        ylabel="Autocorrelation",
    )


def _quantiles(axes: Axes, found: Diagnosis) -> None:
    errors = np.sort(found.checks.innovations)
    normal = ndtri((np.arange(len(errors)) + 0.5) / len(errors))
    axes.plot(normal, normal, color=BLUE)
    axes.plot(normal, errors, ".", color="black", markersize=4)
    axes.set(title="Innovations against the normal", xlabel="Normal quantile", ylabel="Innovation")


def _plain_ticks(axes: Axes) -> None:
    """Logarithmic axes are labelled in mathematics by default, which is switched off for the user's text."""
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        ticks = LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,))
        axis.set(major_locator=ticks, major_formatter="{x:g}", minor_formatter=NullFormatter())
