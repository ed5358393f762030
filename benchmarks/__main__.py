"""Run every benchmark, or those named, and write `docs/figures.md` from the latest result of each."""

import json
import pkgutil
import subprocess
import sys
from pathlib import Path

from benchmarks.report import RESULTS

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "figures.md"
HEAD = """# Skill and speed

`make bench` measures all of these and rewrites this page. It needs the real data in `../shared/data` and an idle
machine. CRPSS and RPSS are one minus the ratio of mean scores. Coverage is the share of observations
inside an interval.
"""


def benchmarks() -> list[str]:
    """The modules here that report figures."""
    names = [module.name for module in pkgutil.iter_modules([str(HERE)]) if not module.ispkg]
    return [
        n
        for n in names
        if n not in ("__main__", "report") and "report(" in (HERE / f"{n}.py").read_text("utf-8")
    ]


def section(name: str) -> str:
    record = json.loads((RESULTS / f"{name}.json").read_text("utf-8"))
    rows = [["Figure", "Measured", "Baseline", "Target", "Met"], ["---"] * 5]
    for figure in record["figures"]:
        *cells, met = figure.values()
        rows.append([*cells, {None: "", True: "yes", False: "**no**"}[met]])
    table = "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows)
    method = f"`python -m benchmarks.{name}`, on {record['machine']}. {record['method']}"
    return f"## {record['title']}\n\n{method}\n\n{table}\n"


def main() -> None:
    for name in sys.argv[1:] or benchmarks():
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True, cwd=HERE.parent)
    if missing := [name for name in benchmarks() if not (RESULTS / f"{name}.json").exists()]:
        sys.exit(f"{PAGE.name} is unchanged, because these have not been run here: {' '.join(missing)}")
    PAGE.write_text("\n".join([HEAD, *map(section, benchmarks())]), "utf-8")


if __name__ == "__main__":
    main()
