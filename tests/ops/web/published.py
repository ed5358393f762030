"""A small deployment with a grid, stations and a series, and its site served on loopback."""

import contextlib
import json
import socket
import threading

import numpy as np
import uvicorn
from fastapi import FastAPI

import nilometer
from nilometer.config import load
from nilometer.cycle.observed import recent_observations
from nilometer.web import refresh_site, router
from tests.arrays import days, months, noise
from tests.ops.deployments import SOURCE, configure, product

MARKUP = """</script><img src=x onerror="window.ran=1"> & {{7*7}}"""
STATIONS = ["Köln", MARKUP, "=1+1"]
OBSERVATIONS = {
    "rain": noise(units="mm/day", time=months("1990-01", 372), lat=[-2.0, 0, 2], lon=[-4.0, -2, 0, 2]) + 5,
    "river": (30 * noise(units="m3/s", time=days("2010-01-01", 4018), station=STATIONS) + [200, 400, 900]),
    "heat": noise(units="degC", time=months("1990-01", 372)),
}
OBSERVATIONS["rain"].attrs["units"], OBSERVATIONS["river"].attrs["units"] = "mm/day", "m3/s"
OBSERVATIONS["rain"][:, 0, 2] = np.nan
_SETTINGS = {"rain": {"span": 3}, "river": {"thresholds": {MARKUP: 420.0}, "cost_loss": 0.2}, "heat": {}}


def issue(name, init):
    return nilometer.forecast(
        "persistence", observations=OBSERVATIONS[name], init=init, horizon=3, **_SETTINGS[name]
    )


def write_deployment(folder):
    """Two issues of each product, and a fourth product that has none."""
    text = json.dumps(MARKUP)
    tables = [product(name, more=f"title = {text}" * (name == "river")) for name in (*OBSERVATIONS, "later")]
    config = load(configure(folder, f"[bulletin]\norganisation = {text}\ncontact = {text}", SOURCE, *tables))
    for name in OBSERVATIONS:
        for init in ("2020-11-01", "2020-12-01"):
            config.store.forecasts(name).publish(issue(name, init), {"made": f"{init}T06:00:00+00:00"})
    observed = OBSERVATIONS["river"][-45:, ::-1]
    recent_observations(config.store, "river").replace(observed.to_dataset(name="observed"))
    hindcast = nilometer.hindcast("persistence", observations=OBSERVATIONS["heat"], start="2018", horizon=3)
    config.store.scores("heat").replace(nilometer.verify(hindcast, resamples=0))
    refresh_site(config)
    return config


def app_for(store):
    app = FastAPI(docs_url=None, redoc_url=None)
    app.include_router(router(store))
    return app


@contextlib.contextmanager
def served(store):
    """Yields the site's URL."""
    server = uvicorn.Server(uvicorn.Config(app_for(store), log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()
