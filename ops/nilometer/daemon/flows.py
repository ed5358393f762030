"""The Prefect flows. They only call the cycle's functions, and tell Prefect how those ended."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from prefect import State, flow, get_run_logger
from prefect.states import Completed, Failed

from nilometer.bulletin import publish_bulletin
from nilometer.config import load
from nilometer.cycle import Cycle, Outcome, run_product


@flow(name="nilometer-product", flow_run_name="{product}")
def product_flow(config: str, product: str) -> State[Any]:
    """Publish the issues of one product whose scheduled time has come."""
    loaded = load(Path(config))
    return _state([run_product(Cycle(loaded, punctual=True), name) for name in loaded.chosen([product])])


@flow(name="nilometer-bulletin", flow_run_name="bulletin", retries=2, retry_delay_seconds=60)
def bulletin_flow(config: str) -> State[Any]:
    """Publish the bulletin of this month."""
    return Completed(message=f"Published {publish_bulletin(load(Path(config)))}")


def run_as_flow(work: Callable[[], list[Outcome]]) -> list[Outcome]:
    """Record a cycle that was started by hand as a flow run in this process."""
    outcomes: list[Outcome] = []

    @flow(name="nilometer-cycle")
    def cycle_flow() -> State[Any]:
        outcomes.extend(work())
        return _state(outcomes)

    state = cycle_flow(return_state=True)
    if not outcomes:
        state.result()  # raises what stopped the work
    return outcomes


def _state(outcomes: Iterable[Outcome]) -> State[Any]:
    logger, lines, failed = get_run_logger(), [], False
    for outcome in outcomes:
        for warning in outcome.warnings:
            logger.warning("%s: %s", outcome.product, warning)
        lines.append(f"{outcome.product}: {outcome.summary}. {outcome.error or ''}".strip())
        failed |= bool(outcome.error)
    return (Failed if failed else Completed)(message=" ".join(lines))
