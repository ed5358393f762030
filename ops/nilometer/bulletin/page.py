"""Choosing each product's issue for a month, and writing the page."""

from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

import numpy as np
import xarray as xr

from nilometer.config import Config, Schedule
from nilometer.cycle.outcome import last_outcome
from nilometer.cycle.provenance import digest
from nilometer_plugins.api import Flag
from nilometer_storage import StoreError

_SHOWN = (0.05, 0.25, 0.5, 0.75, 0.95)
_PERIODS = {"day": "D", "month": "M", "year": "Y"}


def publish_bulletin(config: Config, as_of: datetime | None = None) -> str:
    """Write the bulletin of the month, unless it would say the same as before. Returns where it is."""
    now = as_of or datetime.now(UTC)
    month = str(Schedule(config.bulletin.schedule, config.service.timezone).day_of(now))[:7]
    key, store = f"bulletins/{month}/index.html", config.store
    with store.lock("bulletin", wait=120):
        sections = [_section(config, name, now) for name in config.products]
        content = {"title": config.bulletin.title, "month": month, "sections": sections}
        mark = digest(content)
        if mark.encode() not in (store.files.read(key) or b""):
            store.files.write(key, _render(content | {"mark": mark}).encode())
    return store.files.url_of(key)


def _section(config: Config, name: str, now: datetime) -> dict[str, Any]:
    product, forecasts = config.products[name], config.store.forecasts(name)
    section: dict[str, Any] = {"name": name, "title": product.title or name}
    try:
        outcome = last_outcome(config.store, name)
        section["error"] = outcome and outcome.error
        if count := int((forecasts.inits() <= product.timetable.day_of(now)).sum()):
            section |= _describe(forecasts.open().isel(init=count - 1))
    except StoreError as error:
        section["error"] = str(error)
    return section


def _describe(issue: xr.Dataset) -> dict[str, Any]:
    """The issue at one site: the only one, or else the middle one of those that have a forecast."""
    sites, place = issue["forecast_mean"].dims[1:], ""
    if sites:
        filled = np.argwhere(issue["forecast_mean"].notnull().any("lead").values)
        issue = issue.isel(
            dict(zip(sites, filled[len(filled) // 2] if len(filled) else [0] * len(sites), strict=True))
        )
        place = ", ".join(f"{dim} {issue[dim].item()}" for dim in sites)
    quantiles = issue["forecast_quantile"].sel(probability=list(_SHOWN), method="nearest")
    spread = float(issue["forecast_std"].where(np.isfinite, 0).fillna(0).max())
    period = f"M8[{_PERIODS[issue.attrs['step']]}]"
    return {
        "init": str(issue["init"].values.astype("M8[D]")),
        "attrs": {key: str(value) for key, value in issue.attrs.items()},
        "place": place,
        "units": issue["forecast_mean"].attrs.get("units", "").replace("degC", "°C"),
        "decimals": int(np.clip(1 - np.floor(np.log10(spread or 1)), 0, 6)),
        "baseline": [issue[f"baseline_{end}_year"].max().item() for end in ("first", "last")],
        "targets": issue["valid_time"].values.astype(period).astype(str).tolist(),
        "probabilities": quantiles["probability"].values.tolist(),
        "quantiles": quantiles.transpose("lead", ...).values.tolist(),
        "terciles": np.stack([issue[f"prob_{part}"] for part in ("below", "normal", "above")], 1).tolist(),
        "notes": [
            ", ".join(str(flag.name).lower().replace("_", " ") for flag in Flag(int(value)))
            for value in issue["flag"].values
        ],
    }


def _render(content: dict[str, Any]) -> str:
    import jinja2

    from nilometer.bulletin.fan import fan_chart

    template = files("nilometer.bulletin").joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["fixed"] = lambda value, decimals: (
        f"{value:z.{decimals}f}" if np.isfinite(value) else "–"
    )
    return environment.from_string(template).render(content, fan_chart=fan_chart)
