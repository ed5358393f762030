"""The fGn estimators: Table 4 of Del Rio Amador and Lovejoy (2019), and the speed of exact maximum likelihood.

The peers need `numba` and `whittlehurst`; one that is not installed is reported as such.
"""

import importlib.util
import sys
import time
from collections.abc import Callable, Iterator
from unittest.mock import Mock

import numpy as np
from scipy.optimize import minimize_scalar
from threadpoolctl import threadpool_limits

from benchmarks.report import Figure, report, timed
from nilometer_plugins.api import Array
from nilometer_plugins.stats import fgn
from nilometer_plugins.stats.fgn.precision import precision

SERIES, LENGTH, PEER_SERIES, ROUNDS = 8000, 900, 200, 5

HURSTS = np.arange(0.55, 0.96, 0.05)
TABLE_4 = {
    # The paper's column, in hundredths and with H − 1 for H; then the spread of one estimate, from it too.
    "QMLE": ([-45, -40, -35, -30, -26, -21, -17, -12, -8], 0.02),
    "ML": ([-45, -40, -35, -30, -25, -20, -15, -10, -6], 0.02),
    "ML, pooled": ([-45, -40, -35, -30, -25, -20, -15, -10, -5], 0.02),
    "Haar": ([-48, -42, -37, -34, -28, -24, -18, -12, -8], 0.08),
    "Haar, pooled": ([-45, -40, -35, -30, -25, -20, -15, -10, -5], 0.08),
    "spectral": ([-51, -45, -40, -35, -29, -24, -19, -13, -9], 0.06),
    "spectral, pooled": ([-44, -39, -33, -28, -24, -18, -12, -7, -2], 0.06),
    "σ": ([100, 100, 100, 100, 100, 100, 99, 100, 98], 0.07),
    "SD": ([100, 100, 100, 99, 99, 97, 94, 88, 71], 0.04),
}


def table_4_row(hurst: float, size: int, rng: np.random.Generator) -> dict[str, float]:
    """The mean of each estimate over `size` simulated series of 1,656 values."""
    values = fgn.simulate(hurst, 1656, size, rng)
    likelihood, grid = fgn.likelihood(values), np.linspace(0.5, 0.999, 500)
    best = likelihood.maximum()
    estimates = {
        "QMLE": fgn.qmle(values),
        "ML": best.hurst,
        "ML, pooled": grid[likelihood.profile(grid).sum(axis=0).argmax()],
        "Haar": fgn.haar(values, 720, disjoint=True),
        "Haar, pooled": fgn.haar(values, 720, pooled=True, disjoint=True),
        "spectral": fgn.spectral(values),
        "spectral, pooled": fgn.spectral(values, pooled=True),
    }
    means = {name: float(np.mean(each)) - 1 for name, each in estimates.items()}
    return means | {"σ": float(best.sigma.mean()), "SD": float(values.std(axis=0).mean())}


def tolerance(spread: float, size: int) -> float:
    """The table's rounding, and three standard errors of the difference from its mean of 200."""
    return float(0.005 + 3 * spread * np.sqrt(1 / 200 + 1 / size))


def table_4() -> Iterator[Figure]:
    rng = np.random.default_rng(2019)
    rows = [table_4_row(hurst, 500, rng) for hurst in HURSTS]
    for name, (printed, spread) in TABLE_4.items():
        worst = max(abs(row[name] - value / 100) for row, value in zip(rows, printed, strict=True))
        limit = tolerance(spread, 500)
        yield Figure(
            f"Table 4, {name}: largest difference", f"{worst:.3f}", "", f"≤ {limit:.3f}", worst <= limit
        )


def _durbin_levinson(hurst: float, x: Array) -> float:
    """−2 times the profile log-likelihood, by the recursion, with its vectors kept in both directions."""
    n = len(x)
    powers = np.arange(n + 1.0) ** (2 * hurst)
    r = (powers[2:] - 2 * powers[1:-1] + powers[:-2]) / 2
    forward, backward = np.zeros(n), np.zeros(n)
    variance, log_determinant, one = 1.0, 0.0, 1.0
    xx, x1, ones, explained = x[0] ** 2, x[0], 1.0, 0.0
    for t in range(1, n):
        kappa = (r[t - 1] - explained) / variance
        head, tail, past, lagged = forward[: t - 1], backward[n - t + 1 :], x[1:t], r[1:t]
        predicted, explained = kappa * x[0], kappa * r[0]
        for j in range(t - 1):
            a, b = head[j], tail[j]
            head[j], tail[j] = a - kappa * b, b - kappa * a
            predicted += (b - kappa * a) * past[j]
            explained += (b - kappa * a) * lagged[j]
        forward[t - 1] = backward[n - t] = kappa
        variance, one, error = variance * (1 - kappa**2), one * (1 - kappa), x[t] - predicted
        xx, x1, ones = xx + error**2 / variance, x1 + error * one / variance, ones + one**2 / variance
        log_determinant += np.log(variance)
    return float(log_determinant + n * np.log(xx - x1**2 / ones))


def _peers() -> dict[str, tuple[Callable[[Array], float], int]]:
    """Each installed peer's estimate of H for one series, and how many times faster we mean to be."""
    peers: dict[str, tuple[Callable[[Array], float], int]] = {}
    if importlib.util.find_spec("numba"):
        cost = importlib.import_module("numba").njit(fastmath=True)(_durbin_levinson)
        search = {"bounds": (0.01, 0.999), "method": "bounded", "options": {"xatol": 1e-5}}
        peers["Durbin-Levinson"] = (lambda x: minimize_scalar(cost, args=(x,), **search).x, 30)
    if importlib.util.find_spec("whittlehurst"):
        sys.modules["whittlehurst.generators"] = Mock()  # not needed, and does not import beside NumPy 2
        peers["whittlehurst"] = (importlib.import_module("whittlehurst").whittle, 3)
    return peers


def speed() -> Iterator[Figure]:
    rng = np.random.default_rng(900)
    values = fgn.simulate(rng.uniform(0.5, 0.98, SERIES), LENGTH, SERIES, rng)
    some, peers = np.ascontiguousarray(values[:, :PEER_SERIES].T), _peers()
    work: dict[str, Callable[[], object]] = {"ours": lambda: (precision.cache_clear(), fgn.fit(values))}
    work |= {name: lambda fit=fit: [fit(x) for x in some] for name, (fit, _) in peers.items()}
    with threadpool_limits(1):
        rounds = [[timed(each, clock=time.process_time) for each in work.values()] for _ in range(ROUNDS)]
    seconds = dict(zip(work, np.min(rounds, axis=0), strict=True))
    yield Figure(f"Exact ML of {SERIES:,} series of {LENGTH} values", f"{seconds['ours']:.2f} s")
    for name in ("Durbin-Levinson", "whittlehurst"):
        if name not in peers:
            yield Figure(f"Times faster than {name}", "not installed")
            continue
        theirs, target = seconds[name] * SERIES / PEER_SERIES, peers[name][1]
        ratio = theirs / seconds["ours"]
        yield Figure(
            f"Times faster than {name}", f"{ratio:.0f}", f"{theirs:.1f} s", f"≥ {target}", ratio >= target
        )
    if "Durbin-Levinson" in peers:
        found = {name: np.array([fit(x) for x in some]) for name, (fit, _) in peers.items()}
        exact = found.pop("Durbin-Levinson")
        worst = np.abs(fgn.fit(values).hurst[:PEER_SERIES] - exact).max()
        others = ", ".join(f"{name} {np.abs(each - exact).max():.0e}" for name, each in found.items())
        yield Figure("Largest error in H", f"{worst:.0e}", others, "≤ 1e-04", worst <= 1e-4)


if __name__ == "__main__":
    report(
        "fgn",
        "Estimators of the Hurst parameter",
        "Simulated fGn. Table 4: 500 series at each of nine H, against the paper's 200; the limit is its rounding "
        f"plus three standard errors. Haar: disjoint intervals of 2 months to 60 years. "
        f"Speed: CPU time on one thread, best of {ROUNDS}, set-up included. The peers "
        f"fit series by series, so they are timed on {PEER_SERIES} and scaled up. Durbin-Levinson is compiled and "
        "vectorised by numba, under Brent's method.",
        [*table_4(), *speed()],
    )
