"""How long the demo and its bulletin take, as commands, start-up included. An argument names a new folder to keep."""

import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.report import Figure, report, timed


def command(what: str, most: float | None, *arguments: object) -> Figure:
    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before, line = spent(), [sys.executable, "-m", "nilometer", *map(str, arguments)]
    seconds = timed(lambda: subprocess.run(line, check=True, stdout=subprocess.DEVNULL))
    value = f"{seconds:.1f} s ({spent() - before:.1f} s of CPU)"
    return Figure(what, value, "", f"< {most:g} s" if most else "", seconds < most if most else None)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = sys.argv[1] if len(sys.argv) > 1 else scratch
        figures = [command("The whole demo", 120, "demo", folder)]
        shutil.rmtree(Path(folder, "store", "bulletins"))
        figures.append(command("Its bulletin as HTML, PDF and JSON", 10, "bulletin", "--config", folder))
        figures.append(command("A rerun, which finds nothing changed", None, "bulletin", "--config", folder))
    method = "`nilometer demo` and `nilometer bulletin`, each timed once as a new process."
    report("bulletin", "The demo and its bulletin", method, figures)


if __name__ == "__main__":
    main()
