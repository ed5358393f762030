"""`nilometer diagnose`: how persistent a series is, and whether fractional Gaussian noise describes it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from nilometer.cli._console import activity, say, show_table

if TYPE_CHECKING:
    from nilometer.cli._diagnosis import Diagnosis


def diagnose(
    file: Annotated[str, typer.Argument(metavar="FILE[#VARIABLE]", help="A path or URL with one series.")],
    reading: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="OPTION=VALUE", help="An option of the reader, such as `station=Aswan`."
        ),
    ] = None,
    step: Annotated[
        Literal["month", "year"] | None, typer.Option(help="First make months or calendar years.")
    ] = None,
    detrend: Annotated[bool, typer.Option("--detrend", help="First take out a straight line.")] = False,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Draw the plots in a .png.")
    ] = None,
) -> None:
    """Estimate a series' Hurst parameter in six ways, and check that long memory describes it."""
    import xarray as xr

    from nilometer.cli import _diagnosis, _outputs
    from nilometer.cli._request import parse_assignments, parse_input
    from nilometer.reading import read_source
    from nilometer_plugins.api import NilometerError

    source = parse_input(f"observations={file}")
    if out and out.suffix.lower() != ".png":
        raise NilometerError(f"Cannot write {out}: the plots are a PNG picture. End its name in .png.")
    _outputs.check_outputs([out] if out else [], [source.path])
    options = parse_assignments(reading or [], "--set", "OPTION=VALUE")
    array = read_source(source.path, source.variable, options.pop("reader", None), options)
    with activity() as doing:
        doing("Simulating the intervals")
        found = _diagnosis.diagnosis(array, step, detrend=detrend)
    _show(found)
    if out:
        from nilometer.cli._diagnosis_figure import draw

        _outputs.write(out, xr.Dataset(), lambda *_: None, lambda path: draw(path, found))
    else:
        say("Add --out FILE.png for the plots.")


def _show(found: "Diagnosis") -> None:
    say(found.title, label="Series")
    if found.removed:
        say(" and ".join(found.removed), label="Taken out")
    rows = []
    for name, hurst in found.hurst.items():
        limits, fit = found.intervals.get(name), found.estimates.get(name)
        span = f"{limits.lower:.3f} to {limits.upper:.3f}" if limits else ""
        moments = (f"{fit.mu:.5g}", f"{fit.sigma:.5g}") if fit else ("", "")
        rows.append((name, "too few values" if hurst != hurst else f"{hurst:.3f}", span, *moments))
    say("")
    show_table(("Estimator", "H", "95% interval", "μ", "σ"), rows)
    checks = found.checks
    tests = {
        "Uncorrelated (Ljung-Box)": checks.whiteness,
        "Normal (Kolmogorov-Smirnov, Lilliefors)": checks.normality,
        "Normal autocorrelations (Kolmogorov-Smirnov)": checks.autocorrelation_normality,
    }
    say("")
    show_table(
        (f"Check of {len(checks.innovations):,} innovations", "Statistic", "p", "At 5%"),
        [
            (
                name,
                f"{test.statistic:.3g}",
                f"{test.p_value:.3f}" if test.p_value > 0.001 else "≤0.001",
                "holds" if test.holds else "fails",
            )
            for name, test in tests.items()
        ],
    )
    say(
        f"{checks.share_outside:.0%} of the autocorrelations lie beyond ±{checks.limit:.3f}; expect about 5%."
    )
    say("")
    show_table(
        (f"{found.series.step.capitalize()}s ahead", "Skill in theory (MSSS)", "Past values for 95% of it"),
        [(ahead, f"{skill:.3f}", memory + 1) for ahead, skill, memory in found.outlook()],
    )
    say("")
    for remark in found.remarks():
        say(remark)
