"""What every benchmark shares: the real data, a stopwatch, and one way to report its figures."""

import json
import os
import platform
import time
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
RESULTS = Path(__file__).parent / "results"


@dataclass(frozen=True)
class Figure:
    """One measured figure, beside its baseline and its target."""

    what: str
    value: str
    baseline: str = ""
    target: str = ""
    met: bool | None = None


def timed(
    work: Callable[[], object], repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The least of `repeats` timings of `work`, in seconds."""
    timings = []
    for _ in range(repeats):
        start = clock()
        work()
        timings.append(clock() - start)
    return min(timings)


def report(name: str, title: str, method: str, figures: Iterable[Figure]) -> None:
    """Print the figures of `benchmarks/<name>.py`, and keep them in `results/` for `docs/figures.md`.

    Args:
        method: A sentence or two on the data and how the figures were got.
    """
    rows = [asdict(figure) | {"met": None if figure.met is None else bool(figure.met)} for figure in figures]
    table = Table("Figure", "Measured", "Baseline", "Target", "Met", title=title)
    for row in rows:
        *cells, met = row.values()
        table.add_row(*map(Text, cells), {None: "", True: "yes", False: "NO"}[met])
    Console().print(table)
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    record = {"title": title, "method": method, "machine": machine, "figures": rows}
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.json").write_text(json.dumps(record, indent=1, ensure_ascii=False) + "\n", "utf-8")
