"""Keeping Prefect's list of runs true and short."""

import socket
from collections.abc import Collection, Iterator
from datetime import UTC, datetime, timedelta
from uuid import UUID

import psutil
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import TERMINAL_STATES, FlowRun, StateType
from prefect.context import FlowRunContext
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed

TAG = "nilometer"
_AT_WORK = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
_PAGE = 200
_LONGEST_START = timedelta(minutes=15)


def sign_this_run() -> None:
    """Note which process works on the current flow run, so that its death can be noticed."""
    context = FlowRunContext.get()
    assert context and context.flow_run
    with get_client(sync_client=True) as client:
        client.update_flow_run(context.flow_run.id, infrastructure_pid=_signature(psutil.Process().pid))


def sweep(deployments: Collection[UUID], *, starting: bool = False) -> int:
    """Mark as crashed the runs whose process is gone, and return their number.

    A runner that is `starting` has no run at work, so all those of its deployments are dead.
    """
    count, now = 0, datetime.now(UTC)
    with get_client(sync_client=True) as client:
        for run in list(_runs(client, _AT_WORK)):
            host, _, pid = (run.infrastructure_pid or "").partition("@")[0].rpartition(":")
            if host == socket.gethostname() and "@" in (run.infrastructure_pid or ""):
                dead = _signature(int(pid)) != run.infrastructure_pid
            else:
                stuck = run.state_type is StateType.PENDING and now - (run.updated or now) > _LONGEST_START
                dead = run.deployment_id in deployments and (starting or stuck)
            if dead:
                client.set_flow_run_state(run.id, Crashed(message="Its process is gone."), force=True)
                count += 1
    return count


def drop_missed(deployments: Collection[UUID]) -> None:
    """Cancel the runs that were scheduled in an outage. They would all start at once, and one does their work."""
    with get_client(sync_client=True) as client:
        for run in list(_runs(client, [StateType.SCHEDULED], datetime.now(UTC))):
            if run.deployment_id in deployments and run.auto_scheduled:
                why = "Missed while the daemon was down; one run catches up for all."
                client.set_flow_run_state(run.id, Cancelled(message=why), force=True)


def is_under_way(deployment: UUID) -> bool:
    with get_client(sync_client=True) as client:
        runs = _runs(client, [StateType.SCHEDULED, *_AT_WORK], datetime.now(UTC))
        return any(run.deployment_id == deployment for run in runs)


def forget(before: datetime) -> int:
    """Delete our finished runs from before then, with their tasks and logs, and return their number."""
    with get_client(sync_client=True) as client:
        old = list(_runs(client, TERMINAL_STATES, before))
        for run in old:
            try:
                client.delete_flow_run(run.id)
            except ObjectNotFound:
                continue
    return len(old)


def _runs(
    client: SyncPrefectClient, states: Collection[StateType], before: datetime | None = None
) -> Iterator[FlowRun]:
    wanted = FlowRunFilter.model_validate(
        {
            "tags": {"all_": [TAG]},
            "state": {"type": {"any_": list(states)}},
            "expected_start_time": before and {"before_": before},
        }
    )
    offset = 0
    while page := client.read_flow_runs(flow_run_filter=wanted, limit=_PAGE, offset=offset):
        yield from page
        offset += len(page)


def _signature(pid: int) -> str:
    """With the time of its start, since the number of a process is used again."""
    try:
        process = psutil.Process(pid)
        alive = process.status() != psutil.STATUS_ZOMBIE
        return (
            f"{socket.gethostname()}:{pid}@{process.create_time() - psutil.boot_time():.0f}" if alive else ""
        )
    except psutil.Error:
        return ""
