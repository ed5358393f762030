"""Small simulated inputs, and processors whose answers are known."""

import numpy as np
import xarray as xr

from nilometer_plugins.api import Normal, Options, Processor


def months(start, count, every=1):
    return (np.datetime64(start, "M") + every * np.arange(count)).astype("M8[s]")


def days(start, count):
    return (np.datetime64(start, "D") + np.arange(count)).astype("M8[s]")


def noise(seed=0, units=None, **coords):
    values = np.random.default_rng(seed).normal(size=[len(each) for each in coords.values()])
    return xr.DataArray(values, coords, attrs={"units": units} if units else {})


def spy(**traits):
    """A processor that forecasts N(0, 1) and keeps the inputs of every call."""

    class Spy(Processor):
        name = "spy"
        roles = dict.fromkeys(["observations", "model", "forcing", "predictor"], "optional")

        def fit(self, inputs):
            self.fits.append(inputs)

        def predict(self, fitted, inputs):
            self.calls.append(inputs)
            return Normal(np.zeros((len(inputs.leads), inputs.sites.count)), 1.0)

    return type("Spy", (Spy,), {"fits": [], "calls": [], **traits})


class RandomWalk(Processor[Options, None]):
    """The last observation, plus independent N(0, 1) steps."""

    name = "random_walk"
    joint = True

    def fit(self, inputs):
        return None

    def predict(self, fitted, inputs):
        covariance = np.minimum.outer(inputs.leads, inputs.leads) + 1.0
        mean = np.repeat(inputs.observations.values[-1:], len(inputs.leads), axis=0)
        return Normal.joint(mean, covariance[None])
