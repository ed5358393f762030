"""A point query on a global grid, and the cost of keeping the site up to date."""

import http.client
import json
import multiprocessing
import socket
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import uvicorn
import xarray as xr
from fastapi import FastAPI

import nilometer
from benchmarks.report import Figure, report, timed
from nilometer.config import load
from nilometer.web import refresh_site, router
from nilometer_storage import Store

CLIENTS, QUERIES, MOST_SECONDS = 20, 50, 30
CONFIG = """
[sources.series]
url = "unused.csv"
[products.series]
processor = "climatology"
inputs = { observations = "series" }
"""


def forecast(**sites: np.ndarray) -> xr.Dataset:
    time_axis = np.arange("1990-01", "2020-01", dtype="M8[M]").astype("M8[s]")
    values = np.random.default_rng(0).normal(size=(len(time_axis), *map(len, sites.values())))
    observations = xr.DataArray(values, {"time": time_axis, **sites}, attrs={"units": "degC"})
    return nilometer.forecast("persistence", observations=observations, horizon=12)


def global_grid() -> xr.Dataset:
    """A coarse forecast, repeated over a grid of 1°: the values do not bear on the time."""
    coarse = forecast(lat=np.arange(6.0), lon=np.arange(6.0))
    fine = coarse.isel(lat=np.arange(180) % 6, lon=np.arange(360) % 6)
    return fine.assign_coords(lat=np.arange(-89.5, 90), lon=np.arange(0.5, 360))


def serve(url: str, listener: socket.socket) -> None:
    app = FastAPI()
    app.include_router(router(Store(url)))
    uvicorn.Server(uvicorn.Config(app, log_config=None)).run([listener])


def client(port: int, route: str, seed: int, count: int = QUERIES) -> list[float]:
    """The seconds that each query took. The next is sent as soon as one is answered."""
    connection, timings = http.client.HTTPConnection("127.0.0.1", port, timeout=60), []
    for lat, lon in np.random.default_rng(seed).uniform((-90, -180), (90, 180), (count, 2)):
        start = time.perf_counter()
        connection.request("GET", f"/api/v1/products/globe/{route}lat={lat:.3f}&lon={lon:.3f}")
        body = connection.getresponse().read()
        timings.append(time.perf_counter() - start)
        if abs(json.loads(body)["lat"] - lat) > 0.501:
            raise RuntimeError(f"The wrong cell answered for {lat}, {lon}.")
        if sum(timings) > MOST_SECONDS:
            break
    connection.close()
    return timings


def queries(folder: str) -> list[Figure]:
    Store(folder).forecasts("globe").publish(global_grid())
    figures = []
    with socket.socket(proto=socket.IPPROTO_TCP) as listener:  # without it, asyncio leaves Nagle's delay on
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        port = listener.getsockname()[1]
        server = multiprocessing.get_context("spawn").Process(target=serve, args=(folder, listener))
        server.start()
        try:
            client(port, "forecast?", CLIENTS, 1)  # waits until it has started
            for name, route in {"forecast": "forecast?", "exceedance": "exceedance?value=0.5&"}.items():
                before = sum(psutil.Process(server.pid).cpu_times()[:2])
                with ThreadPoolExecutor(CLIENTS) as pool:
                    each = pool.map(client, [port] * CLIENTS, [route] * CLIENTS, range(CLIENTS))
                    timings = 1000 * np.concatenate(list(each))
                work = 1000 * (sum(psutil.Process(server.pid).cpu_times()[:2]) - before) / len(timings)
                median, slow = np.percentile(timings, [50, 95])
                value = f"{median:.0f} ms (95%: {slow:.0f} ms; server CPU: {work:.1f} ms a query)"
                figures.append(
                    Figure(f"A point's {name}, median", value, target="< 100 ms", met=median < 100)
                )
        finally:
            server.terminate()
            server.join()
    return figures


def refreshes(folder: str) -> list[Figure]:
    Path(folder, "nilometer.toml").write_text(CONFIG)
    config, issue = load(Path(folder)), forecast()
    inits = np.arange("1760-01", "2020-01", dtype="M8[M]").astype("M8[s]")

    def after_publishing(first: int, last: int) -> float:
        issues = issue.isel(init=[0] * (last - first)).assign_coords(init=inits[first:last])
        config.store.forecasts("series").publish(issues)
        return 1000 * timed(lambda: refresh_site(config), clock=time.process_time)

    costs = []
    for first, count in ((0, 10), (12, 3000)):
        after_publishing(first, count - 1)
        costs.append(min(after_publishing(last - 1, last) for last in range(count, count + 3)))
    early, late = costs
    idle = 1000 * timed(lambda: refresh_site(config), 3, time.process_time)
    return [
        Figure(
            "Site refresh after the 3,000th issue",
            f"{late:.0f} ms",
            f"{early:.0f} ms after the 10th",
            "≤ 2×",
            late <= 2 * early,
        ),
        Figure("Site refresh with nothing new", f"{idle:.0f} ms"),
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        report(
            "web",
            "The API and the site",
            f"{CLIENTS} clients on loopback each send {QUERIES} queries without a pause, for random points of a "
            "simulated 1° global grid with 12 leads, to one server process that starts with an empty cache. "
            "Refreshes are in CPU time.",
            [*queries(f"{scratch}/globe"), *refreshes(scratch)],
        )
