"""How long a past-only hindcast of a real monthly series takes."""

from functools import partial

import nilometer
from benchmarks.report import DATA, Figure, report, timed


def main() -> None:
    observations = nilometer.read(DATA / "climate/gistemp/v4_2026-05/GLB.Ts+dSST.csv")
    forcing = nilometer.read(DATA / "climate/co2/RCP45_MIDYR_CONC.DAT")
    hindcast = partial(
        nilometer.hindcast, "stocsips", observations=observations, forcing=forcing, start=1951, horizon=12
    )
    figures = []
    for recipe in ("paper", "default"):
        seconds = timed(partial(hindcast, options={"recipe": recipe}))
        figures.append(
            Figure(f"`stocsips`, {recipe} recipe", f"{seconds:.1f} s", target="under 20 s", met=seconds < 20)
        )
    result = hindcast()
    figures.append(Figure("`verify` of that hindcast", f"{timed(partial(nilometer.verify, result)):.1f} s"))
    method = (
        f"GISTEMP v4, past-only from 1951, refitted each January: {result.sizes['init']} inits of 12 leads."
    )
    report("hindcast", "Hindcasts", method, figures)


if __name__ == "__main__":
    main()
