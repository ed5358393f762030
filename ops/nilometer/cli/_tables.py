"""Forecasts and scores as tables: in full as CSV, and in short for a terminal."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from nilometer.cli._console import console, say, show_table
from nilometer.export.csv import label, site_dims, write_forecast_csv, write_scores_csv
from nilometer_plugins.api import Flag

__all__ = [
    "date_text",
    "describe",
    "show_forecast",
    "show_scores",
    "site_dims",
    "target_text",
    "write_forecast_csv",
    "write_scores_csv",
]

MOST_ROWS_SHOWN = 120
_DATE_UNITS = {"day": "D", "month": "M", "year": "M"}
_TERCILES = ("below", "normal", "above")


def show_forecast(forecast: xr.Dataset, written: bool) -> None:
    """Print a table, or CSV into a pipe; but not the CSV of a whole grid that has been `written` to a file."""
    grid = "lat" in site_dims(forecast)
    if not console().is_terminal:
        if not (grid and written):
            write_forecast_csv(forecast, sys.stdout)
        return
    issue = forecast.isel(init=0)
    say(f"{describe(forecast)}, init {date_text(issue['init'].values, forecast)}")
    rows = list(_grid_rows(issue) if grid else _site_rows(issue))
    headings = [key for key in rows[0] if any(row[key] for row in rows)]
    show_table(headings, [[row[key] for key in headings] for row in rows[:MOST_ROWS_SHOWN]])
    if grid or forecast["forecast_mean"].size > MOST_ROWS_SHOWN:
        say("This is a summary. For every value, use --out FILE or a pipe.")


def show_scores(scores: xr.Dataset, hindcast: xr.Dataset) -> None:
    """Print a table, or CSV into a pipe."""
    if not console().is_terminal:
        write_scores_csv(scores, sys.stdout)
        return
    say(f"{describe(hindcast)}, {scores.scheme}, inits {scores.first_init} to {scores.last_init}")
    places = _decimals(scores["rmse"]) + 1
    formats = {"Bias": f"z.{places}f", "RMSE": f".{places}f", "CRPS": f".{places}f", "ACC": "z.2f"}
    formats |= {"RPSS": "z.2f", "CRPSS": "z.2f"}
    rows = []
    for index in range(min(scores.sizes["lead"], MOST_ROWS_SHOWN)):
        lead = scores.isel(lead=index)
        low, high = (_text(lead[name], "z.2f") for name in ("crpss_low", "crpss_high"))
        numbers = [_text(lead[heading.lower()], form) for heading, form in formats.items()]
        covered = _text(lead["coverage"].sel(interval=0.8), ".0%")
        interval = low if low == "-" else f"{low} to {high}"
        rows.append([lead["lead"].item(), lead["sample_size"].item(), *numbers, interval, covered])
    show_table(["Lead", "Inits", *formats, f"({scores.confidence:.0%} range)", "In 10-90%"], rows)
    say(f"Skill is against {scores.reference}. For every score, use --scores FILE.")


def describe(forecast: xr.Dataset) -> str:
    """What is forecast, in which units and by which processor."""
    units = forecast["forecast_mean"].attrs.get("units")
    return f"{forecast.attrs.get('variable') or 'Values'}{f' ({units})' if units else ''} by {forecast.processor}"


def date_text(start: Any, forecast: xr.Dataset) -> str:
    text = str(np.datetime64(start).astype(f"M8[{_DATE_UNITS[forecast.step]}]"))
    return text.removesuffix("-01") if forecast.step == "year" else text


def target_text(target: xr.Dataset) -> str:
    """The period of one init and lead, with its length if that is several steps."""
    return date_text(target["valid_time"].values[()], target) + (
        f" ({target.span} {target.step}s)" if target.span > 1 else ""
    )


def _site_rows(issue: xr.Dataset) -> Iterator[dict[str, str]]:
    number = f"z.{_decimals(issue['forecast_std'])}f"
    levels = issue["probability"].values
    shown = levels[np.unique([abs(levels - wanted).argmin() for wanted in (0.1, 0.5, 0.9)])]
    for station in range(min(issue.sizes.get("station", 1), MOST_ROWS_SHOWN // issue.sizes["lead"] + 1)):
        for lead in range(issue.sizes["lead"]):
            one = issue.isel(lead=lead, station=station, missing_dims="ignore")
            row = {"Station": str(one["station"].item()) if "station" in issue.dims else ""}
            row |= {"Lead": str(one["lead"].item()), "Target": target_text(one)}
            row["Mean"] = _text(one["forecast_mean"], number)
            row |= {
                f"{100 * p:g}%": _text(one["forecast_quantile"].sel(probability=p), number) for p in shown
            }
            row |= {name.title(): _chance(one[f"prob_{name}"]) for name in _TERCILES}
            for chance in one.get("prob_exceedance", ()):
                row[f"> {label(chance['threshold'].item())}"] = _chance(chance)
            flags = [str(flag.name).lower().replace("_", " ") for flag in Flag(int(one["flag"]))]
            yield row | {"Notes": ", ".join(flags)}


def _grid_rows(issue: xr.Dataset) -> Iterator[dict[str, str]]:
    number = f"z.{_decimals(issue['forecast_std'])}f"
    area = issue["lat"].copy(data=np.cos(np.deg2rad(issue["lat"].values)))
    for lead in range(issue.sizes["lead"]):
        one = issue.isel(lead=lead)
        mean = one["forecast_mean"]
        row = {"Lead": str(one["lead"].item()), "Target": target_text(one), "Cells": str(mean.count().item())}
        row["Area mean"] = _text(mean.weighted(area).mean(), number)
        for name in _TERCILES:
            row[f"Mean P({name})"] = _text(one[f"prob_{name}"].weighted(area).mean(), ".0%")
        yield row


def _decimals(uncertainty: xr.DataArray) -> int:
    """Enough to show two digits of a typical uncertainty."""
    sizes = uncertainty.values[uncertainty.values > 0]
    return int(np.clip(1 - np.floor(np.log10(np.median(sizes))), 0, 10)) if sizes.size else 2


def _text(value: xr.DataArray, form: str) -> str:
    return format(value.item(), form) if np.isfinite(value.item()) else "-"


def _chance(value: xr.DataArray) -> str:
    """Never rounded to a certainty."""
    return "<1%" if value < 0.01 else ">99%" if value > 0.99 else _text(value, ".0%")
