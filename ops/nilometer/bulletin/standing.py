"""Where a forecast comes from, and all that a reader should know before trusting it."""

import re
from typing import Any

import numpy as np
import xarray as xr

from nilometer import wording
from nilometer.bulletin.content import Facts, Notice
from nilometer.bulletin.headlines import extent
from nilometer.config import Config
from nilometer.outlook import Outlook
from nilometer_plugins.api import Flag, NilometerError, Step

_FLAGS = {
    Flag.FALLBACK_USED: ("Fallback", "The full method could not be used, and a simpler one stands in"),
    Flag.OBSERVATIONS_LATE: ("Late data", "The newest observations had not come"),
    Flag.NOT_CONVERGED: ("Doubtful fit", "The method's fit did not settle"),
    Flag.BEYOND_TRAINING_RANGE: ("Unusual conditions", "The inputs lie outside the method's experience"),
}


def public(message: str) -> str:
    """An operator's message without the server's folders, or a URL's password and query."""
    message = re.sub(r"(?<=://)[^/@\s]*@", "", message)
    message = re.sub(r"(\w://[^\s?]*)\?[^\s'\"]*", r"\1", message)
    return re.sub(r"(?<![^\s'\"(])/(?:[^/\s]+/)+", "", message)[:1000]


def notices(outlook: Outlook, provenance: dict[str, Any], live: xr.Dataset | None) -> list[Notice]:
    """What the issue itself, and the scores of those before it, give cause to say."""
    issue, found = outlook.dataset, {}
    if issue.attrs.get("data_origin") == "simulated":
        found["Simulated"] = "Made from simulated data. It says nothing about the real world."
    if stale := [name for name, source in provenance.get("sources", {}).items() if source.get("stale")]:
        found["Stale data"] = (
            f"Made from the last good version of {wording.listed(stale)}, which could not be renewed."
        )
    if (
        "model_present" in issue
        and (absent := issue["model"].values[issue["model_present"].values == 0]).size
    ):
        found["Models missing"] = f"Made without {wording.listed([str(name) for name in absent], 8)}."
    elif outlook.has(Flag.MODELS_MISSING).any():
        found["Models missing"] = "Some models' runs were incomplete."
    for flag, (tag, words) in _FLAGS.items():
        flagged = outlook.has(flag) & np.isfinite(outlook.mean)
        if flagged.any():
            lead = max(range(len(flagged)), key=lambda lead: outlook.share(flagged, lead))
            share, periods = outlook.share(flagged, lead), int(flagged.any(axis=1).sum())
            where = "" if outlook.layout == "series" else f" {extent(outlook, share, lead)}"
            when = f", for {periods} of {len(flagged)} periods" * (periods < len(flagged))
            if outlook.layout != "grid" or share >= 0.01:
                found[tag] = f"{words}{where}{when}."
    if awaited := list(provenance.get("lacking") or ()):
        found.setdefault("Late data", f"Made before all had come from {wording.listed(awaited)}.")
    if lacking := [
        name for name, has in zip(outlook.stations, outlook.weights.sum(axis=0), strict=False) if not has
    ]:
        found["Stations missing"] = f"There is no forecast for {wording.listed(lacking, 8)}."
    if live is not None:
        from nilometer.verification import coverage_warning

        if warning := coverage_warning(live):
            found["Unreliable lately"] = f"{warning.partition('. ')[0]}."
    if issue.get("revision", 0) > 0:
        found["Reissued"] = "This forecast replaces an earlier version of the same issue."
    return [Notice(tag=tag, text=text) for tag, text in found.items()]


def facts(config: Config, outlook: Outlook, provenance: dict[str, Any], name: str) -> Facts:
    attrs = outlook.dataset.attrs
    until = provenance.get("observed_until")
    models = provenance.get("models", [])
    listed = {
        "Method": _method(config, str(attrs.get("processor", "")), str(attrs.get("processor_version", ""))),
        "Normal": f"The years {outlook.baseline}" if np.isfinite(outlook.normal[0]).any() else "",
        "Observed until": until and wording.date_name(Step.DAY.add(until, -1)),
        "Models": wording.listed(models, 40) if len(models) > 1 else "",
        "Credits": str(attrs.get("acknowledgement", "")),
        "Terms of use": str(attrs.get("license", "")),
        "All the numbers": f"forecasts/{name}.zarr",
    }
    return Facts(facts={label: text for label, text in listed.items() if text})


def _method(config: Config, processor: str, version: str) -> str:
    try:
        summary = (config.registry.find("processor", processor).__doc__ or "").strip().partition("\n")[0]
    except NilometerError:
        summary = ""
    label = f"{processor}, version {version}"
    return f"{summary.rstrip('.').replace('`', '')} ({label})" if summary else label
