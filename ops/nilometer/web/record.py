"""A product's track record, as the rows of a short table."""

from typing import Any

import numpy as np
import xarray as xr

from nilometer import wording
from nilometer.outlook import Outlook

_MOST_ROWS = 15
_SCHEMES = {
    "past-only": "each from what was known at its time",
    "leave-one-year-out": "each fitted without its own year",
    "split": "all fitted on earlier data",
}


def track_record(
    outlook: Outlook, hindcast: xr.Dataset | None, live: xr.Dataset | None
) -> dict[str, Any] | None:
    """None if there is no hindcast."""
    if hindcast is None or not hindcast["sample_size"].values.any():
        return None
    leads = hindcast["lead"].values[hindcast["sample_size"].values > 0]
    rows = []
    for lead in leads[:: -(-len(leads) // _MOST_ROWS)].tolist():
        scores = hindcast.sel(lead=lead)
        skill, low, high = (_signed(scores.get(name)) for name in ("crpss", "crpss_low", "crpss_high"))
        rows.append(
            {
                "lead": wording.counted(lead, outlook.step.value) if lead else f"Same {outlook.step.value}",
                "skill": skill,
                "range": "–" if "–" in (low, high) else f"{low} to {high}",
                "luck": bool(scores["crpss"] > 0 and scores.get("crpss_low", np.nan) <= 0),
                "held": _held(scores),
                "live": _held(live.sel(lead=lead)) if live is not None and lead in live["lead"] else "–",
            }
        )
    first, last = (np.datetime64(hindcast.attrs[f"{end}_init"], "D") for end in ("first", "last"))
    return {
        "rows": rows,
        "live": any(row["live"] != "–" for row in rows),
        "first": wording.date_name(first, outlook.step),
        "last": wording.date_name(last, outlook.step),
        "unsure": any(row["range"] == "–" for row in rows),
        "trends": outlook.quantity == "temperature",
        "how": _SCHEMES.get(hindcast.attrs.get("scheme", "")),
    }


def _signed(score: xr.DataArray | None) -> str:
    return "–" if score is None or np.isnan(score) else f"{float(score):z.0%}".replace("-", "−")


def _held(scores: xr.Dataset) -> str:
    """How often the 90% range held the outcome, and in how many issues."""
    share, count = float(scores["coverage"].sel(interval=0.9)), int(scores["sample_size"])
    return f"{share:.0%} ({wording.counted(count, 'issue')})" if count and np.isfinite(share) else "–"
