"""The Prefect flows. They only call the cycle's functions, and tell Prefect how those ended."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import cloudpickle
from prefect import State, flow, get_run_logger, tags
from prefect.context import serialize_context
from prefect.states import Completed, Failed

from nilometer.config import Config
from nilometer.cycle import Outcome
from nilometer.cycle.aftermath import wind_up, write_bulletin
from nilometer.cycle.isolation import Order, carry_out
from nilometer.daemon.desk import Desk
from nilometer.daemon.environment import is_loopback
from nilometer.daemon.runs import TAG, sign_this_run
from nilometer.processes import end_with_parent


@flow(name="nilometer-product", flow_run_name="{product}")
def product_flow(config: str, product: str) -> State[Any]:
    """Publish the issues of one product whose scheduled time has come."""
    accepted = _begin(config)
    order = Order(punctual=True, flow_context=_context_for_tiles(accepted))
    outcomes = list(carry_out(order, accepted, accepted.chosen([product])))
    return _state(outcomes, wind_up(accepted, outcomes))


@flow(name="nilometer-bulletin", flow_run_name="bulletin")
def bulletin_flow(config: str) -> State[Any]:
    """Publish the bulletin of this month."""
    accepted = _begin(config)
    outcome = write_bulletin(accepted)
    for warning in outcome.warnings + wind_up(accepted, [outcome]):
        get_run_logger().warning("%s", warning)
    return Failed(message=outcome.error) if outcome.error else Completed(message="Published the bulletin.")


def run_as_flow(config: Config, work: Callable[[bytes | None], list[Outcome]]) -> list[Outcome]:
    """Record a cycle that was started by hand as a flow run in this process. `work` gets the run's context."""
    outcomes: list[Outcome] = []

    def by_hand() -> list[Outcome]:
        outcomes.extend(work(_context_for_tiles(config)))
        return outcomes

    _BY_HAND[:] = [by_hand]
    with tags(TAG):
        state = cycle_flow(return_state=True)
    if not outcomes:
        state.result()  # raises what stopped the work
    return outcomes


_BY_HAND: list[Callable[[], list[Outcome]]] = []
"""The work of `cycle_flow`. A flow goes to Dask's workers with its context, so it cannot hold that itself."""


@flow(name="nilometer-cycle")
def cycle_flow() -> State[Any]:
    """A cycle, backfill or reissue that was started by hand."""
    sign_this_run()
    return _state(_BY_HAND.pop()())


def _begin(config: str) -> Config:
    end_with_parent(os.getppid())
    sign_this_run()
    return Desk(Path(config)).accepted()


def _context_for_tiles(config: Config) -> bytes | None:
    """Tiles can be tasks of this run only if the Dask workers can reach Prefect's API."""
    api, scheduler = os.environ.get("PREFECT_API_URL"), config.service.dask
    if not api or not scheduler:
        return None
    if is_loopback(urlsplit(api).hostname or "") and not is_loopback(urlsplit(scheduler).hostname or ""):
        return None
    return bytes(cloudpickle.dumps(serialize_context()))


def _state(outcomes: Iterable[Outcome], faults: Iterable[str] = ()) -> State[Any]:
    logger, lines, failed = get_run_logger(), [], False
    for outcome in outcomes:
        about = {"product": outcome.product}
        for warning in outcome.warnings:
            logger.warning("%s: %s", outcome.product, warning, extra=about)
        lines.append(f"{outcome.product}: {outcome.summary}. {outcome.error or ''}".strip())
        (logger.error if outcome.error else logger.info)("%s", lines[-1], extra=about)
        failed |= bool(outcome.error)
    for fault in faults:
        logger.warning("%s", fault)
    return (Failed if failed else Completed)(message=" ".join(lines))
