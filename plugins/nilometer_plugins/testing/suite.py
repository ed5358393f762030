"""The checks of the conformance suite, as a pytest class."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Protocol

import numpy as np
import pytest
import xarray as xr

from nilometer_plugins.api import Flag, Processor, Step
from nilometer_plugins.testing.simulation import LEADS, Layout, ModelKind, simulate


class Service(Protocol):
    """The `nilometer` package. It is passed in because plugins never import the service."""

    forecast: Any
    hindcast: Any
    verify: Any


def conformance(
    service: Service,
    processor: type[Processor[Any, Any]],
    *,
    options: Mapping[str, Any] | None = None,
    step: str = "month",
    model: ModelKind = "runs",
    roles: Collection[str] | None = None,
    calibrated: bool = True,
) -> type["Conformance"]:
    """A pytest class that checks `processor` on simulated data. Give it a name that starts with `Test`.

    Args:
        service: The `nilometer` package.
        step: That of the simulated data: `day`, `month` or `year`.
        model: Whether the `model` input is initialised `runs` or a free-running `projection`.
        roles: The inputs to give. Default: all that the processor takes.
        calibrated: False for a method that makes no claim to honest intervals.
    """
    settings = {"service": service, "processor": processor, "options": options, "model": model}
    settings |= {"step": Step(step), "roles": roles or processor.roles, "calibrated": calibrated}
    return type(f"Test{processor.__name__}", (Conformance,), settings)


class Conformance:
    """Made ready for one processor by `conformance`."""

    service: ClassVar[Service]
    processor: ClassVar[type[Processor[Any, Any]]]
    options: ClassVar[Mapping[str, Any] | None]
    step: ClassVar[Step]
    model: ClassVar[ModelKind]
    roles: ClassVar[Collection[str]]
    calibrated: ClassVar[bool]

    def inputs(self, layout: Layout = "series", **how: Any) -> dict[str, xr.DataArray]:
        return simulate(self.roles, layout, self.step, self.model, **how)

    def forecast(self, **arguments: Any) -> xr.Dataset:
        result: xr.Dataset = self.service.forecast(
            self.processor, options=self.options, horizon=LEADS, **arguments
        )
        return result

    def hindcast(self, **arguments: Any) -> xr.Dataset:
        result: xr.Dataset = self.service.hindcast(
            self.processor, options=self.options, horizon=LEADS, **arguments
        )
        return result

    def test_it_describes_itself(self) -> None:
        assert self.processor.__doc__, "Give the processor a docstring."
        for name, field in self.processor.options_model.model_fields.items():
            assert field.description, f"Put a docstring under the option '{name}'."

    @pytest.mark.parametrize("layout", ["series", "stations", "grid"])
    def test_the_forecast_is_whole_and_ordered(self, layout: Layout) -> None:
        inputs = self.inputs(layout)
        result = self.forecast(members=4, thresholds=[20.0], **inputs)
        assert result["forecast_mean"].shape == (1, LEADS, *inputs["observations"].shape[1:])
        _assert_sound(result)
        assert np.isfinite(result["ensemble"]).all(), "Some members are not finite."

    def test_the_same_seed_gives_the_same_result(self) -> None:
        first, second = (self.forecast(members=4, seed=7, **self.inputs("stations")) for _ in range(2))
        xr.testing.assert_identical(first, second)

    def test_the_future_does_not_leak_into_a_past_only_forecast(self) -> None:
        inputs, init = self.inputs(), np.datetime64("2018-01-01")
        arguments = {"start": self.step.add(init, -1), "end": init, "members": 4}
        changed = _shifted(inputs, ["observations", "forcing", "predictor"], init, np.datetime64("2100"))
        _assert_same(self.hindcast(**arguments, **inputs), self.hindcast(**arguments, **changed))

    def test_a_target_does_not_leak_into_its_leave_one_year_out_forecast(self) -> None:
        inputs, init = self.inputs(), np.datetime64("2015-01-01")
        arguments = {"scheme": "leave-one-year-out", "start": init, "end": init}
        changed = _shifted(inputs, ["observations"], init, self.step.add(init, LEADS))
        _assert_same(self.hindcast(**arguments, **inputs), self.hindcast(**arguments, **changed))

    def test_a_live_forecast_equals_the_hindcast_fitted_at_its_init(self) -> None:
        inputs, init = self.inputs(), np.datetime64("2018-01-01")
        past = self.hindcast(start=init, end=self.step.add(init, 2), members=4, **inputs).isel(init=[0])
        xr.testing.assert_allclose(
            self.forecast(init=init, members=4, **inputs), past.drop_vars("observed"), rtol=1e-9
        )

    def test_an_empty_or_constant_site_is_flagged_and_spares_the_others(self) -> None:
        inputs = self.inputs("stations")
        inputs["observations"][:, 0], inputs["observations"][:, 1] = np.nan, 20.0
        inputs["observations"][[5, 6, 50], 2] = np.nan
        result = self.forecast(**inputs)
        assert (result["flag"][..., 0] & Flag.TOO_LITTLE_DATA).all(), "The empty site is not flagged."
        assert (result["flag"][..., 1] != 0).all(), "The constant site is not flagged."
        _assert_sound(result.isel(station=slice(2, None)))

    def test_its_intervals_hold_what_they_promise(self) -> None:
        if not self.calibrated:
            pytest.skip("the processor makes no claim to be calibrated")
        result = self._split(self.inputs("stations")).dropna("init", subset=["observed"])
        low, high = (result["forecast_quantile"].sel(probability=p) for p in (0.1, 0.9))
        covered = float(((low <= result["observed"]) & (result["observed"] <= high)).mean())
        assert 0.68 <= covered <= 0.92, f"The 80% intervals held {covered:.0%} of simulated observations."

    def test_it_finds_no_skill_in_pure_noise(self) -> None:
        scores = self.service.verify(self._split(self.inputs("stations", predictable=False)))
        # A smooth distribution beats a sample of n years, the reference, by about 1/n even so.
        assert (scores["crpss_low"] <= 0.03).all(), "It shows significant skill where there can be none."

    def _split(self, inputs: Mapping[str, xr.DataArray]) -> xr.Dataset:
        return self.hindcast(scheme="split", start=self.step.add("2020-01-01", -40), **inputs)


def _shifted(
    inputs: Mapping[str, xr.DataArray], roles: list[str], start: np.datetime64, stop: np.datetime64
) -> dict[str, xr.DataArray]:
    """The inputs, with the values of `roles` from `start` to before `stop` made much larger."""
    return {
        role: array + 9.0 * ((array["time"] >= start) & (array["time"] < stop)) if role in roles else array
        for role, array in inputs.items()
    }


def _assert_same(first: xr.Dataset, second: xr.Dataset) -> None:
    assert not first["observed"].equals(second["observed"])
    xr.testing.assert_equal(first.drop_vars("observed"), second.drop_vars("observed"))


def _assert_sound(result: xr.Dataset) -> None:
    chances = result[["prob_below", "prob_normal", "prob_above"]].to_dataarray()
    for name in ("forecast_mean", "forecast_std", "forecast_quantile"):
        assert np.isfinite(result[name]).all(), f"{name} is not finite everywhere."
    assert (result["forecast_quantile"].diff("probability") >= 0).all(), "The quantiles are out of order."
    assert ((chances >= 0) & (chances <= 1)).all(), "A tercile probability lies outside 0 to 1."
