"""Simulated forecasts whose every value tells which issue and revision it belongs to."""

import warnings

import numpy as np
import xarray as xr

RECORDS = ["provenance", "revision", "checksum"]


def months(*numbers):
    return (np.datetime64("2020-01") + np.array(numbers, int)).astype("M8[s]")


def issues(inits, revision=0, stations=("Köln", "Ås 河", "x"), leads=3):
    inits = np.asarray(inits, "M8[s]")
    mark = inits.astype("M8[D]").astype(float) + revision / 2
    cells = np.arange(leads * 2 * len(stations)).reshape(leads, 2, -1) / 997
    quantile = mark[:, None, None, None] + cells
    valid = (inits.astype("M8[M]")[:, None] + np.arange(leads)).astype("M8[s]")
    return xr.Dataset(
        {
            "forecast_quantile": (("init", "lead", "probability", "station"), quantile, {"units": "m³/s"}),
            "flag": (("init", "lead", "station"), (2 * quantile[:, :, 0] % 7).astype("i2")),
            "param_hurst": ("init", mark),
            "model_used": (("init", "model"), np.ones((len(inits), 2), "i1")),
        },
        {
            "init": inits,
            "lead": np.arange(leads),
            "probability": [0.1, 0.9],
            "station": list(stations),
            "model": ["a", "b"],
            "valid_time": (("init", "lead"), valid),
            "lat": ("station", np.linspace(40, 50, len(stations))),
        },
        {"title": "Simulated"},
    )


def plain(url, **options):
    """What xarray alone reads; a warning is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_zarr(url, **options).load()


def assert_same(stored, expected):
    xr.testing.assert_equal(stored.drop_vars(RECORDS, errors="ignore"), expected)
