"""The `copula` processor: skill on real NMME hindcasts against its rivals, and speed and memory.

`python -m benchmarks.copula 200` scores the paper's recipe on 200 cells of each region, which takes minutes.
"""

import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import expit, logit
from threadpoolctl import threadpool_limits

import nilometer
from benchmarks.report import DATA, Figure, report, timed
from nilometer_plugins.api import Distribution, Options, Processor
from nilometer_plugins.stats.copulas import FAMILIES

RIVAL_CELLS, PAPER_CELLS, LOOP_CELLS = 500, 100, 12
TARGETS = {"Tanzania": {"rpss": 0.10, "crpss": 0.09}, "India": {"rpss": 0.015}}


class RootLogistic(Distribution):
    """logit P(Y ≤ y) = offset + slope √y."""

    def __init__(self, offset, slope):
        self.offset, self.slope, self.shape = offset, slope, offset.shape

    def cdf(self, x):
        return np.where(x < 0, 0.0, expit(self.offset + self.slope * np.sqrt(np.maximum(x, 0))))

    def ppf(self, p):
        return np.maximum((logit(p) - self.offset) / self.slope, 0) ** 2


class ExtendedLogistic(Processor[Options, np.ndarray]):
    """Extended logistic regression (Wilks 2009) on the root of the grand mean, for one start and lead."""

    name = "extended_logistic"
    roles = dict.fromkeys(["observations", "model"], "required")
    uses_members = False

    def fit(self, inputs):
        observed = inputs.observations.at(inputs.runs.valid_time[:, 0])
        model = np.sqrt(inputs.runs.ensemble_mean[:, 0].mean(axis=1))
        edges = np.quantile(observed, [0.1, 0.2, 1 / 3, 0.5, 2 / 3, 0.8, 0.9], axis=0)[:, None]
        terms = np.stack(np.broadcast_arrays(1.0, model, np.sqrt(edges)), -1).reshape(-1, model.shape[1], 3)
        below = (observed <= edges).reshape(terms.shape[:2])
        beta, ridge = np.zeros(terms.shape[1:]), 1e-3
        for _ in range(10):
            p = expit((terms * beta).sum(axis=-1))
            hessian = (terms * (p * (1 - p))[..., None]).transpose(1, 2, 0) @ terms.swapaxes(0, 1)
            gradient = (terms * (below - p)[..., None]).sum(axis=0) - ridge * beta
            beta += np.linalg.solve(hessian + ridge * np.eye(3), gradient[..., None])[..., 0]
        return beta.T

    def predict(self, fitted, inputs):
        model = np.sqrt(inputs.runs.ensemble_mean[-1].mean(axis=1))
        return RootLogistic(fitted[0] + fitted[1] * model, np.where(fitted[2] > 0.01, fitted[2], 100.0))


def regions():
    def read(name, **options):
        return nilometer.read(DATA / f"nmme/{name}.nc", **options)

    models = ("cansipsv2", "cola", "flor_a06", "flor_b01")
    return {
        "Tanzania": {
            "observations": read("tanzania_ond/chirps_hindcast"),
            "model": {name: read(f"tanzania_ond/{name}_hindcast") for name in models},
        },
        "India": {  # its files label seasonal totals as mm/day
            "observations": read("india_jja/UCSB.PRCP", units="mm"),
            "model": {name: read(f"india_jja/{name}.PRCP", units="mm") for name in ("CCSM4", "CanSIPSIC3")},
        },
    }


def cross_validate(processor, inputs, **options):
    return nilometer.hindcast(processor, scheme="leave-one-year-out", options=options, **inputs)


def scored(hindcast):
    scores = nilometer.verify(hindcast, resamples=0).squeeze("lead")
    coverage = scores["coverage"].sel(interval=0.8, method="nearest")
    return {"rpss": float(scores["rpss"]), "crpss": float(scores["crpss"]), "coverage": float(coverage)}


def recomputed(hindcast, observations):
    """RPSS and CRPSS by plain NumPy, against a climatology made here from the other years."""
    land = observations.notnull().all("time").values
    y, issues = observations.values[:, land].astype(float), hindcast.squeeze("lead")
    area = np.cos(np.radians(observations["lat"].values))[np.nonzero(land)[0]]
    p, totals = issues["probability"].values, np.zeros((2, 2))
    for year, observed in enumerate(y):
        issue, others = issues.isel(init=year), np.delete(y, year, axis=0)
        lower, upper = np.quantile(others, [1 / 3, 2 / 3], axis=0)
        events = np.stack([observed < lower, observed <= upper])
        chances = np.stack([issue["prob_below"].values[land], 1 - issue["prob_above"].values[land]])
        totals[0] += [
            ((each - events) ** 2).sum(axis=0) @ (area * (lower > 0))
            for each in (chances, np.array([[1], [2]]) / 3)
        ]
        quantiles = (
            issue["forecast_quantile"].values[:, land],
            np.quantile(others, p, axis=0, method="inverted_cdf"),
        )
        totals[1] += [
            np.trapezoid((observed - q) * (p[:, None] - (observed < q)), p, axis=0) @ area for q in quantiles
        ]
    return 1 - totals[:, 0] / totals[:, 1]


def land_cells(observations, count):
    """Indexers that turn `count` land cells, drawn at random, into stations."""
    land = np.argwhere(observations.notnull().all("time").values)
    rows, columns = np.random.default_rng(0).permutation(land)[:count].T
    names = {"station": [f"{row}_{column}" for row, column in zip(rows, columns, strict=True)]}
    return {"lat": xr.DataArray(rows, names), "lon": xr.DataArray(columns, names)}


def skill(region, inputs, paper_cells):
    start = time.perf_counter()
    default = cross_validate("copula", inputs)
    seconds = time.perf_counter() - start
    scores = scored(default)
    for name in ("rpss", "crpss"):
        least = TARGETS[region].get(name)
        target = {"target": f"≥ {least}", "met": scores[name] >= least} if least else {}
        yield Figure(f"{region}: {name.upper()}", f"{scores[name]:.3f}", "climatology 0", **target)
    again = recomputed(default, inputs["observations"])
    yield Figure(f"{region}: RPSS and CRPSS, computed without `verify`", f"{again[0]:.3f}, {again[1]:.3f}")
    share = scores["coverage"]
    yield Figure(f"{region}: 10-90% coverage", f"{share:.3f}", "", "0.75 to 0.85", 0.75 <= share <= 0.85)
    if region == "Tanzania":
        yield Figure("Tanzania: the whole cross-validation", f"{seconds:.1f} s", "", "< 30 s", seconds < 30)
    for label, processor, options, count in [
        ("the paper's recipe", "copula", {"recipe": "paper"}, paper_cells),
        ("quantile mapping", "quantile_mapping", {}, RIVAL_CELLS),
        ("extended logistic regression", ExtendedLogistic, {}, RIVAL_CELLS),
    ]:
        cells = land_cells(inputs["observations"], count)
        sampled = inputs | {"observations": inputs["observations"].isel(cells)}
        both = scored(default.isel(cells)), scored(cross_validate(processor, sampled, **options))
        yield Figure(
            f"{region}: RPSS and CRPSS against {label}, {count} cells",
            *(f"{each['rpss']:.3f}, {each['crpss']:.3f}" for each in both),
            "both higher",
            all(both[0][name] > both[1][name] for name in ("rpss", "crpss")),
        )


def per_cell_loop(observed, model):
    """Five SciPy marginals for each variable, pyvinecopulib's selection, and the conditional quantiles."""
    import pyvinecopulib as pv

    controls = pv.FitControlsBicop(family_set=[getattr(pv.BicopFamily, name) for name in FAMILIES])
    positive = (stats.expon, stats.gamma, stats.lognorm)

    def marginal(x):
        fits = [each(*each.fit(x, floc=0)) for each in positive]
        fits += [each(*each.fit(x)) for each in (stats.norm, stats.genextreme)]
        return min(
            zip(fits, (1, 2, 2, 2, 3), strict=True),
            key=lambda f: f[1] * np.log(len(x)) - 2 * f[0].logpdf(x).sum(),
        )[0]

    levels = np.linspace(0.05, 0.95, 17)
    for y, x in zip(observed.T, model.T, strict=True):
        f, g = marginal(x), marginal(y)
        copula = pv.Bicop.from_data(
            np.asfortranarray(np.column_stack([f.cdf(x), g.cdf(y)])), controls=controls
        )
        g.ppf(copula.hinv1(np.asfortranarray(np.column_stack([0 * levels + f.cdf(x[-1]), levels]))))


def speed(inputs):
    cells = land_cells(inputs["observations"], LOOP_CELLS)
    observed = inputs["observations"].isel(cells).values.astype(float)
    model = np.mean([each.isel(cells).values[:, 0] for each in inputs["model"].values()], axis=0, dtype=float)
    land = int(inputs["observations"][0].count())
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        ours = land / timed(lambda: nilometer.forecast("copula", **inputs), 3, time.process_time)
        theirs = LOOP_CELLS / timed(lambda: per_cell_loop(observed, model), 2, time.process_time)
    return Figure(
        "Land cells fitted and forecast per second, one thread",
        f"{ours:,.0f} ({ours / theirs:.0f} times)",
        f"SciPy and pyvinecopulib cell by cell: {theirs:.1f}",
        "≥ 100 times",
        ours >= 100 * theirs,
    )


def whole_world():
    """Seconds and the process's peak bytes for a simulated 1° globe: 30 years, six models, six leads."""
    rng = np.random.default_rng(0)
    grid = {"lat": np.arange(-90.0, 91), "lon": np.arange(-180.0, 180)}
    months = (np.datetime64("1991-01") + np.arange(360)).astype("M8[s]")
    rain = rng.standard_gamma(4, (360, 181, 360), np.float32)
    axes = {"init": (np.datetime64("1991-01") + 12 * np.arange(31)).astype("M8[s]"), "lead": np.arange(6)}
    models = {}
    for name in "abcdef":
        runs = rng.standard_gamma(4, (31, 6, 181, 360), np.float32)
        runs[:30] += 0.5 * rain.reshape(30, 12, 181, 360)[:, :6]
        runs[30] += 2
        models[name] = xr.DataArray(runs, axes | grid, attrs={"units": "mm/day"})
    observations = xr.DataArray(rain, {"time": months} | grid, attrs={"units": "mm/day"})
    start = time.perf_counter()
    forecast = nilometer.forecast("copula", observations=observations, model=models)
    seconds = time.perf_counter() - start
    assert forecast["forecast_mean"].count() == 6 * 181 * 360
    with open("/proc/self/status") as status:  # noqa: PTH123
        return seconds, 1024 * int(next(line for line in status if line.startswith("VmHWM")).split()[1])


def main(paper_cells=PAPER_CELLS):
    inputs = regions()
    figures = [figure for region in inputs for figure in skill(region, inputs[region], paper_cells)]
    figures.append(speed(inputs["Tanzania"]))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as alone:
        seconds, peak = alone.submit(whole_world).result()
    what = "Simulated global 1° grid, 30 years, six models' means, six leads"
    figures.append(Figure(f"{what}: one forecast", f"{seconds:.0f} s", "", "< 300 s", seconds < 300))
    figures.append(
        Figure(f"{what}: peak memory with the inputs", f"{peak / 1e9:.2f} GB", "", "< 2 GB", peak < 2e9)
    )
    report(
        "copula",
        "Seasonal rainfall from the NMME",
        "One year left out, default options, against CHIRPS at 0.25°: Tanzania, October-December 1982-2018, "
        "four models; India, June-August 1991-2020, two models. RPSS leaves out cells too dry for terciles. "
        "Each rival is compared with the default on the same random land cells.",
        figures,
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
