"""`hk` and its statistics against Tyralis (2015): the Nile, Tables 2.2 and 3.2, and the coverage of the climate."""

import time
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

import nilometer
from benchmarks.mcci import CASES, coverage, coverage_with_independent_draws
from benchmarks.report import DATA, Figure, report
from nilometer_plugins.api import Array
from nilometer_plugins.stats import fgn
from nilometer_plugins.stats.climacogram import lssd, lsv
from nilometer_plugins.stats.confidence import hurst_interval

ESTIMATORS: dict[str, Callable[[Array], fgn.Estimate]] = {"ML": fgn.fit, "LSSD": lssd, "LSV": lsv}
TABLE_3_2 = {  # the mean and standard deviation of 200 estimates, each from 8,192 values
    "ML": {0.6: (0.599, 0.008), 0.7: (0.700, 0.007), 0.8: (0.799, 0.008), 0.9: (0.899, 0.007)},
    "LSSD": {0.6: (0.599, 0.011), 0.7: (0.699, 0.011), 0.8: (0.799, 0.015), 0.9: (0.892, 0.015)},
    "LSV": {0.6: (0.599, 0.009), 0.7: (0.700, 0.008), 0.8: (0.800, 0.011), 0.9: (0.895, 0.014)},
}
_ROUNDING = 0.0005


def labelled(values: Array, step: str = "Y") -> xr.DataArray:
    """Values of (time,) or (time, station), from 1900 on. `step` is NumPy's letter for it."""
    dates = np.datetime64("1900", step) + np.arange(len(values)).astype(f"m8[{step}]")
    coords = {"time": dates.astype("M8[s]")}
    if values.ndim > 1:
        coords["station"] = np.array([f"s{number:05}" for number in range(values.shape[1])])
    return xr.DataArray(values, coords)


def nile() -> xr.DataArray:
    from statsmodels.datasets import nile

    years = np.arange("1871", "1971", dtype="M8[Y]").astype("M8[s]")
    return xr.DataArray(nile.load().data["volume"].to_numpy(), {"time": years})


def seasonal_series(kind: str, years: int, sites: int, seed: int) -> Array:
    """Simulated months, (time, site), made from fGn with H = 0.7."""
    noise = fgn.simulate(0.7, 12 * years, sites, np.random.default_rng(seed))
    cycle = np.cos(np.arange(12 * years) * np.pi / 6)[:, None]
    return {
        "lognormal": np.exp(3 + cycle + (0.55 + 0.15 * cycle) * noise),
        "dry months": 20 * np.maximum(0.8 + cycle + noise, 0) ** 2,
        "skewed anomalies": 3 * cycle + np.exp(0.4 * noise) - 1,
    }[kind]


def climate_coverage(count: int, seed: int) -> tuple[Array, dict[tuple[str, str], Array]]:
    """H from the prior; and whether the 90% interval from 50 values held the mean of the next 30."""
    rng = np.random.default_rng(seed)
    hurst = rng.uniform(0, 1, count)
    values = fgn.simulate(hurst, 80, count, rng)
    truth, covered = values[50:].mean(axis=0), {}
    for process, recipe in (("hk", "paper"), ("hk", "default"), ("ar1", "paper"), ("white", "paper")):
        result = nilometer.forecast(
            "hk",
            observations=labelled(values[:50]),
            span=30,
            horizon=1,
            probabilities=[0.05, 0.95],
            options={"process": process, "recipe": recipe},
        )
        low, high = result["forecast_quantile"].values[0, 0]
        covered[process, recipe] = (low <= truth) & (truth <= high)
    return hurst, covered


def estimator_figures(hurst: float, count: int, seed: int) -> Iterator[Figure]:
    """Each is met within three standard errors of the difference, and the table's rounding."""
    values = fgn.simulate(hurst, 8192, count, np.random.default_rng(seed))
    for name, estimator in ESTIMATORS.items():
        found, (mean, std) = estimator(values).hurst, TABLE_3_2[name][hurst]
        error = 3 * std * np.sqrt(1 / count + 1 / 200)
        met = abs(found.mean() - mean) <= error + _ROUNDING
        met &= abs(found.std(ddof=1) - std) <= error / np.sqrt(2) + _ROUNDING
        measured, published = f"{found.mean():.4f}, {found.std(ddof=1):.4f}", f"{mean:.3f}, {std:.3f}"
        yield Figure(f"Table 3.2, {name} at H = {hurst}: mean, SD", measured, published, "within 3 SE", met)


def interval_figures(count: int, draws: int) -> Iterator[Figure]:
    """The exponential's interval is exact in theory (section 2.3.2), yet the table has it fall short."""

    def compared(what: str, covered: float, expected: float) -> Figure:
        error = 3 * np.sqrt(expected * (1 - expected) * (1 / count + 1 / draws + 1 / 10_000))
        target, met = f"within {error:.3f} (3 SE)", abs(covered - expected) <= error
        return Figure(
            f"Table 2.2, coverage of 97.5%: {what}", f"{covered:.3f}", f"{expected:.3f}", target, met
        )

    for case in CASES:
        covered = coverage(case, count, draws)
        yield compared(case.name, covered, case.published)
        if case is CASES[0]:
            yield compared(f"{case.name}, against theory", covered, 0.975)


def _nile_figures() -> Iterator[Figure]:
    def compared(what: str, found: Array, expected: list[float], within: float, digits: int) -> Figure:
        texts = (", ".join(f"{value:.{digits}f}" for value in each) for each in (found, expected))
        return Figure(f"Nile: {what}", *texts, f"within {within:g}", np.abs(found - expected).max() <= within)

    best = fgn.fit(nile().values)
    yield compared("maximum likelihood H", best.hurst[None], [0.805379], 1e-4, 6)
    yield compared("maximum likelihood μ, σ", np.array([best.mu, best.sigma]), [928.1998, 170.8758], 0.01, 4)
    result = nilometer.forecast(
        "hk", observations=nile(), probabilities=[0.05, 0.5, 0.95], options={"recipe": "paper"}
    )
    hurst = np.append(result["param_hurst"], result["param_hurst_quantile"][0, ::2])
    yield compared("posterior H: mean, 2.5, 50, 97.5%", hurst, [0.8358, 0.7161, 0.8345, 0.9618], 0.001, 4)
    quantiles = result["forecast_quantile"].values[0]
    yield compared("1971: 5, 50, 95%", quantiles[0], [575.5, 813.5, 1051.5], 1, 1)
    yield compared("1980: 5, 50, 95%", quantiles[9], [596.5, 884.7, 1169.4], 1, 1)


def _coverage_figures() -> Iterator[Figure]:
    truth, results = climate_coverage(4000, seed=0)
    for (process, recipe), covered in results.items():
        what, share = (
            f"90% interval for the next 30 from 50, H from the prior: {process}, {recipe}",
            covered.mean(),
        )
        parts = f"{share:.1%} (H < 0.5: {covered[truth < 0.5].mean():.1%}; H > 0.5: {covered[truth > 0.5].mean():.1%})"
        yield (
            Figure(what, parts, "", "87-93%", 0.87 <= share <= 0.93)
            if process == "hk"
            else Figure(what, parts)
        )
    for kind in ("lognormal", "dry months", "skewed anomalies"):
        values = seasonal_series(kind, 31, 500, seed=0)
        result = nilometer.forecast(
            "hk", observations=labelled(values[:-12], "M"), probabilities=[0.05, 0.95]
        )
        low, high = np.moveaxis(result["forecast_quantile"].values[0], 1, 0)
        outside = f"{(values[-12:] < low).mean():.1%}, {(values[-12:] > high).mean():.1%}"
        yield Figure(f"Below 5% and above 95%, 30 simulated years of months: {kind}", outside)
    for hurst in (0.6, 0.9):
        values = fgn.simulate(hurst, 100, 200, np.random.default_rng(0))
        found = [hurst_interval(series, draws=200, seed=seed) for seed, series in enumerate(values.T)]
        share = np.mean([each.lower <= hurst <= each.upper for each in found])
        yield Figure(f"Coverage of the 95% interval for H = {hurst}, 200 series of 100", f"{share:.1%}")


def _real_figures() -> Iterator[Figure]:
    levels = ((np.arange(50) + 0.5) / 50).round(2)
    records = {
        "Nile flow, 1901-1970": (nile(), "1901"),
        "Nile minima, 1085-1284": (
            nilometer.read(DATA / "climate/stations/nile_minima_622-1284.DERIVED.csv"),
            "1085",
        ),
        "Aliartos monthly rain, 1971-2001": (
            nilometer.read(DATA / "climate/stations/aliartos_monthly_rain.hts"),
            "1971",
        ),
    }
    for name, (observed, start) in records.items():
        scores = {}
        for processor in ("hk", "climatology"):
            past = nilometer.hindcast(
                processor, observations=observed, start=start, horizon=1, probabilities=levels
            )
            error = (past["observed"] - past["forecast_quantile"]).dropna("init").values[:, 0]
            inside = (error[:, 2] >= 0) & (error[:, -3] <= 0)
            scores[processor] = (
                f"{2 * np.maximum(levels * error, (levels - 1) * error).mean():.1f}, {inside.mean():.0%}"
            )
        yield Figure(
            f"{name}, past-only, lead 0: CRPS, 90% coverage",
            scores["hk"],
            f"climatology {scores['climatology']}",
        )
    rain = nilometer.read(DATA / "nmme/long_records/terraclimate_bali_ppt_1958_2024.nc").load()
    started = time.perf_counter()
    cells = int(nilometer.forecast("hk", observations=rain)["forecast_mean"][0, 0].count())
    yield Figure(
        f"Bali rain, {cells} cells of {len(rain)} months, 12 leads", f"{time.perf_counter() - started:.1f} s"
    )


def main() -> None:
    figures = [*_nile_figures(), *interval_figures(10_000, 50_000)]
    noisy = f"{coverage_with_independent_draws(1000):.3f}"
    figures.append(
        Figure("Exponential scale with the thesis's independent draws, whose noise costs coverage", noisy)
    )
    for seed, hurst in enumerate(TABLE_3_2["ML"]):
        figures += estimator_figures(hurst, 200, seed)
    method = (
        "The Nile's baselines come from dense linear algebra, and those of the tables from Tyralis (2015). "
        "The tables and the coverage experiments use seeded simulations; the next 30 from 50 uses 4,000 series. "
        "In dry months the 5% quantile is often zero, and nothing lies below it."
    )
    report(
        "hk",
        "Bayesian Hurst-Kolmogorov forecasts",
        method,
        [*figures, *_coverage_figures(), *_real_figures()],
    )


if __name__ == "__main__":
    main()
