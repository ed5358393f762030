"""The read-only JSON API."""

import logging
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, TypeVar

import numpy as np
from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute

from nilometer.export.csv import scores_table
from nilometer.targets import target_days
from nilometer.web import answers
from nilometer.web.chances import chance_above
from nilometer.web.points import Forecasts, NotPublishedError, Shelf
from nilometer_plugins.api import Array, Flag, NilometerError
from nilometer_storage import Store, StoreError
from nilometer_storage.files import LocalFiles

Answer = TypeVar("Answer")
Name = Annotated[str, Path(pattern=r"^\w[\w-]{0,63}$")]
_BY_LEAD = {"mean": "forecast_mean", "std": "forecast_std", "quantiles": "forecast_quantile"} | {
    name: name for name in ("prob_below", "prob_normal", "prob_above", "tercile_lower", "tercile_upper")
}
_BY_THRESHOLD = {
    "probability": "prob_exceedance",
    "probability_within": "prob_exceedance_within",
    "warning": "warning",
    "warning_within": "warning_within",
}
_REFUSALS = {404: "Not published", 422: "Bad request", 503: "The store cannot be read"}
logger = logging.getLogger(__name__)


class Explained(APIRoute):
    """Answers a fault with one sentence. What storage says names private paths, so it goes to the log."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def explained(request: Request) -> Response:
            try:
                return await handle(request)
            except RequestValidationError as error:
                status, detail = 422, " ".join(f"{e['loc'][-1]}: {e['msg']}." for e in error.errors())
            except NilometerError as error:
                status, detail = 404 if isinstance(error, NotPublishedError) else 422, str(error)
            except StoreError as error:
                logger.warning("Cannot answer a request: %s", error)
                status, detail = (
                    503,
                    "The store cannot be read just now. Try again; the service's log says why.",
                )
            return JSONResponse({"detail": detail}, status)

        return explained


def routes(store: Callable[[], Store]) -> APIRouter:
    shelf = Shelf()
    api = APIRouter(
        prefix="/api/v1/products",
        tags=["forecasts"],
        route_class=Explained,
        responses={code: {"model": answers.Refusal, "description": text} for code, text in _REFUSALS.items()},
    )

    @api.get("")
    def products() -> list[answers.Product]:
        """Every product that has a published issue and can be read."""
        listed = []
        for name in store().products():
            try:
                listed.append(answers.Product(**_described(shelf.get(store(), name))))
            except (StoreError, NotPublishedError) as error:
                logger.warning("Cannot list the product %s: %s", name, error)
        return listed

    @api.get("/{product}")
    def product(product: Name) -> answers.ProductDetail:
        """A product, with its leads and places."""
        found = shelf.get(store(), product)
        place: dict[str, Any] = {
            axis: _plain(np.atleast_1d(found.axes[axis])) if axis in found.axes else None
            for axis in ("lat", "lon")
        }
        return answers.ProductDetail(
            **_described(found),
            **place,
            leads=found.axes["lead"].tolist(),
            probabilities=found.axes["probability"].tolist(),
            stations=list(found.stations) or None,
        )

    @api.get("/{product}/issues")
    def issues(product: Name) -> list[answers.Issue]:
        """Every published issue, oldest first."""
        found = shelf.get(store(), product)
        return [answers.Issue(**_issue(found, row)) for row in range(len(found.inits))]

    @api.get("/{product}/issues/{init}")
    def issue(product: Name, init: Annotated[str, Path(examples=["latest"])]) -> answers.IssueDetail:
        """When and from what an issue was made. `init` is a date, or `latest`."""
        found = shelf.get(store(), product)
        record = found.provenance(row := found.issue(init))
        facts: dict[str, Any] = {key: record.get(key) for key in answers.IssueDetail.model_fields}
        return answers.IssueDetail(**facts | _issue(found, row))

    @api.get("/{product}/forecast")
    async def forecast(product: Name, query: Annotated[answers.PointQuery, Query()]) -> answers.PointForecast:
        """The forecast for one place."""
        return await _briefly(store(), lambda at: _Point(shelf.get(at, product), query).forecast())

    @api.get("/{product}/exceedance")
    async def exceedance(
        product: Name, query: Annotated[answers.ExceedanceQuery, Query()]
    ) -> answers.Exceedance:
        """The chance of more than `value` at one place, from the stored quantiles."""
        return await _briefly(
            store(), lambda at: _Point(shelf.get(at, product), query).exceedance(query.value)
        )

    @api.get("/{product}/scores")
    def scores(product: Name, query: Annotated[answers.ScoresQuery, Query()]) -> answers.Scores:
        """How good the forecasts have been, at each lead."""
        shelf.get(store(), product)
        stored = store().scores(product + ".live" * (query.kind == "live"))
        if not stored.exists():
            raise NotPublishedError(f"'{product}' has no {query.kind} scores yet.")
        dataset = stored.open()
        columns = {name: _plain(column.to_numpy()) for name, column in scores_table(dataset).items()}
        facts = {
            key: str(dataset.attrs.get(key, "")) for key in ("scheme", "reference", "first_init", "last_init")
        }
        leads = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return answers.Scores(product=product, leads=leads, **facts)

    return api


async def _briefly(store: Store, work: Callable[[Store], Answer]) -> Answer:
    """On a disk, a point takes less time to read than threads lose in taking turns; elsewhere it must wait."""
    return work(store) if isinstance(store.files, LocalFiles) else await run_in_threadpool(work, store)


class _Point:
    """One issue at one place."""

    def __init__(self, found: Forecasts, query: answers.PointQuery) -> None:
        self.found, self.lead = found, query.lead
        self.at = {"init": found.issue(query.init)} | found.site(query.station, query.lat, query.lon)
        if self.lead is not None and self.lead not in (leads := found.axes["lead"].tolist()):
            raise NotPublishedError(f"There is no lead {self.lead}. Choose from {leads[0]} to {leads[-1]}.")

    def forecast(self) -> answers.PointForecast:
        columns = {key: _plain(self.read(name)) for key, name in _BY_LEAD.items()}
        leads = self.rows(columns | {"thresholds": self.thresholds()})
        probabilities = self.found.axes["probability"].tolist()
        return answers.PointForecast(**self.heading(), probabilities=probabilities, leads=leads)

    def exceedance(self, value: float) -> answers.Exceedance:
        least, most = chance_above(self.found.axes["probability"], self.read("forecast_quantile").T, value)
        columns = {"probability": np.where(least == most, least, np.nan), "at_least": least, "at_most": most}
        leads = self.rows({key: _plain(values.round(6)) for key, values in columns.items()})
        return answers.Exceedance(**self.heading(), value=value, leads=leads)

    def read(self, name: str) -> Array:
        return self.found.at(name, self.at)

    def heading(self) -> dict[str, Any]:
        found = self.found
        place = {axis: _plain(self.read(axis)) if axis in found.axes else None for axis in ("lat", "lon")}
        station = str(found.axes["station"][self.at["station"]]) if "station" in self.at else None
        return _issue(found, self.at["init"]) | place | {"units": found.units, "station": station}

    def thresholds(self) -> list[list[dict[str, Any]]]:
        if "prob_exceedance" not in self.found.arrays:
            return [[] for _ in self.found.axes["lead"]]
        names = self.found.axes["threshold"]
        values = _plain(self.read("threshold_value") if "threshold_value" in self.found.arrays else names)
        stored = {
            key: _plain(self.read(name)) for key, name in _BY_THRESHOLD.items() if name in self.found.arrays
        }
        return [
            [
                {"name": str(name), "value": values[n]} | {key: each[lead][n] for key, each in stored.items()}
                for n, name in enumerate(names.tolist())
            ]
            for lead in range(len(self.found.axes["lead"]))
        ]

    def rows(self, columns: dict[str, Any]) -> list[Any]:
        """`columns` as a record for each lead that was asked for, with its period and flags."""
        leads = self.found.axes["lead"]
        starts, ends = target_days(self.found.inits[self.at["init"]], leads, self.found.attrs)
        flags = [[str(each.name).lower() for each in Flag(bits)] for bits in self.read("flag").tolist()]
        days = {"start": starts.astype(str).tolist(), "end": ends.astype(str).tolist()}
        columns = columns | days | {"lead": leads.tolist(), "flags": flags}
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return [row for row in rows if self.lead in (None, row["lead"])]


def _described(found: Forecasts) -> dict[str, Any]:
    return {
        "name": found.name,
        "title": found.attrs.get("title", found.name),
        "units": found.units,
        "processor": found.attrs.get("processor", ""),
        "step": found.attrs["step"],
        "sites": ("series", "stations", "grid")[len(found.sites)],
        "simulated": found.attrs.get("data_origin") == "simulated",
        "issues": len(found.inits),
        "first_init": str(found.inits[0]),
        "latest_init": str(found.inits[-1]),
        "store": f"forecasts/{found.name}.zarr",
    }


def _issue(found: Forecasts, row: int) -> dict[str, Any]:
    return {
        "product": found.name,
        "init": str(found.inits[row]),
        "revision": int(found.axes["revision"][row]),
    }


def _plain(values: Array) -> Any:
    """Nested lists. A single-precision number gets only the digits that it has; NaN becomes JSON's null."""
    return (values.astype(str).astype(float) if values.dtype == np.float32 else values).tolist()
