from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr

import nilometer
from nilometer.cli import main
from nilometer.export import export
from nilometer_plugins.api import NilometerError
from tests import rivers

NAMES = ["Köln & <Deutz>", "s1"]


@pytest.fixture(scope="module")
def issue():
    inputs = {
        role: each.assign_coords(station=NAMES) for role, each in rivers.simulated(runs=2, stations=2).items()
    }
    settings = {
        "thresholds": {"alert": {"s1": 150}},
        "cost_loss": 0.2,
        "gauge_timezone": "-06:00",
        "units": "cfs",
    }
    return nilometer.forecast("beup", **inputs, **settings, leads=[0, 1, 3], members=5)


def test_what_is_written_reads_back_on_the_same_days(issue, tmp_path):
    export(issue, path := tmp_path / "out.xml")
    for variable, expected in {
        "Q.fs": issue["ensemble"],
        "Q.fs/mean": issue["forecast_mean"],
        "Q.fs/quantile_0.9": issue["forecast_quantile"].sel(probability=0.9),
        "Q.fs/warning_alert": issue["warning"].sel(threshold="alert"),
    }.items():
        xr.testing.assert_allclose(
            nilometer.read(path, variable), expected.reset_coords(drop=True), rtol=1e-6
        )
    assert nilometer.read(path, "Q.fs").units == "ft3/s"


def test_a_day_is_stamped_with_its_end_and_a_fallback_is_doubtful(issue, tmp_path):
    export(issue, path := tmp_path / "out.xml")
    root = ElementTree.parse(path).getroot()
    assert root.findtext("{http://www.wldelft.nl/fews/PI}timeZone") == "-6.0"
    first = root.find(".//{*}event").attrib
    assert (root.find(".//{*}forecastDate").get("date"), first["date"], first["flag"]) == (
        "2020-01-01",
        "2020-01-02",
        "3",
    )


def test_a_monthly_series_without_stations_reads_back(tmp_path):
    series = xr.DataArray(
        np.arange(240.0), {"time": xr.date_range("2000", periods=240, freq="MS")}, name="level"
    )
    monthly = nilometer.forecast("climatology", observations=series, horizon=3)
    export(monthly, tmp_path / "out.xml")
    back = nilometer.read(tmp_path / "out.xml", "level/mean", station="level")
    xr.testing.assert_allclose(back, monthly["forecast_mean"].reset_coords(drop=True))


@pytest.mark.parametrize(
    ("name", "asked", "message"),
    [
        ("a.doc", {}, "tells no format"),
        ("a.xml", {"format": "pixml"}, "Did you mean"),
        ("a.xml", {"init": "1999"}, "no issue for 1999"),
        ("no/a.xml", {}, "Cannot write"),
    ],
)
def test_a_refusal_leaves_nothing_behind(issue, tmp_path, name, asked, message):
    with pytest.raises(NilometerError, match=message):
        export(issue, tmp_path / name, **asked)
    assert not list(tmp_path.iterdir())


def test_the_command_prints_a_saved_forecast(issue, tmp_path, capfd):
    issue.to_netcdf(tmp_path / "saved.nc")
    with pytest.raises(SystemExit) as end:
        main(["export", str(tmp_path / "saved.nc"), "--format=pi-xml"])
    assert not end.value.code
    assert ElementTree.fromstring(capfd.readouterr().out).findtext(".//{*}locationId") == NAMES[0]
