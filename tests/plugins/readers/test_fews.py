import re

import netCDF4
import numpy as np
import pytest

import nilometer
from nilometer_plugins.api import NilometerError


def series(events, header="", kind="instantaneous", seconds=86400, parameter="Q"):
    rows = "".join(
        f'<event date="{stamp[:10]}" time="{stamp[11:] or "00:00:00"}" {rest}/>' for stamp, rest in events
    )
    return (
        f"<series><header><type>{kind}</type><locationId>Köln</locationId><parameterId>{parameter}</parameterId>"
        f'<timeStep unit="second" multiplier="{seconds}"/><missVal>-1</missVal>{header}</header>{rows}</series>'
    )


TWO_DAYS = [("2024-01-02", 'value="1"'), ("2024-01-03", 'value="2"')]


@pytest.fixture
def read(tmp_path):
    def read(body, opening="", encoding="utf-8", **options):
        text = f'<?xml version="1.0"?>{opening}<TimeSeries xmlns="http://www.wldelft.nl/fews/PI">{body}</TimeSeries>'
        (tmp_path / "pi.xml").write_text(text, encoding)
        return nilometer.read(tmp_path / "pi.xml", **options)

    return read


@pytest.mark.parametrize(
    ("name", "init", "sizes"),
    [("ecmwf", "2024-07-02T20", (1, 373, 51, 2)), ("hefs_walton", "1988-01-01T12", (1, 60, 48, 1))],
)
def test_every_event_of_a_real_ensemble_is_in_its_place(data, name, init, sizes):
    path = data / f"river/formats/fews_pi_ensemble_{name}.xml"
    runs = nilometer.read(path)
    assert (runs.dims, runs.shape, runs.units) == (("init", "lead", "member", "station"), sizes, "m3/s")
    assert runs["init"] == np.datetime64(init)
    for text in path.read_text().split("<series>")[1:]:
        station, member = (
            re.search(f"<{tag}>(.*)<", text)[1] for tag in ("locationId", "ensembleMemberIndex")
        )
        events = re.findall(r'<event date="(.*?)" time="(.*?)" value="(.*?)"', text)
        leads = np.array([f"{day}T{time}" for day, time, _ in events], "M8[s]") - np.datetime64(init)
        values = [np.nan if value == "-999.0" else float(value) for *_, value in events]
        np.testing.assert_array_equal(runs.sel(station=station, member=int(member), lead=leads)[0], values)


def test_real_observations_with_a_forecast_date_stay_observations(data):
    path = data / "river/formats/fews_pi_observed_daily_BLKO2.xml"
    gauge = nilometer.read(path)
    assert (gauge.dims, gauge.units, gauge.attrs["timezone"]) == (("time", "station"), "ft3/s", "-06:00")
    events = re.findall(r'<event date="(.*?)" time=".*?" value="(.*?)"', path.read_text())
    assert gauge.sizes["time"] == len(events)
    for day, value in events[::499]:
        assert gauge.sel(time="{}-{:0>2}-{:0>2}".format(*day.split("-"))).item() == float(value)


@pytest.mark.parametrize(("name", "variable"), [("observed", "Q_m"), ("ensemble", "Q_fs")])
def test_real_netcdf_matches_its_raw_numbers(data, name, variable):
    path = data / f"river/formats/fews_netcdf_{name}_rhine.nc"
    array = nilometer.read(path)
    with netCDF4.Dataset(path) as raw:
        assert raw["time"].units.startswith("minutes since 1970-01-01 00:00:00")
        times, values = raw["time"][:].astype("i8").astype("M8[m]"), raw[variable][:].filled(np.nan)
    if name == "ensemble":
        assert array["init"] == np.datetime64("2024-11-10T08")
        array = array.isel(init=0)
    np.testing.assert_array_equal(
        array["time"] if name == "observed" else array["init"] + array["lead"], times
    )
    np.testing.assert_array_equal(array, values)
    assert (array.units, array["station"].values[1]) == ("m3/s", "H-RN-0689")


@pytest.mark.parametrize(
    ("kind", "options", "first"),
    [
        ("instantaneous", {}, "02"),
        ("mean", {}, "01"),
        ("mean", {"stamp": "start"}, "02"),
        ("instantaneous", {"stamp": "end"}, "01"),
    ],
)
def test_a_mean_is_stamped_with_its_end(read, kind, options, first):
    assert read(series(TWO_DAYS, kind=kind), **options)["time"][0] == np.datetime64(f"2024-01-{first}")


def test_hours_become_utc(read):
    hours = [("2024-01-02 06:00:00", 'value="1"'), ("2024-01-02 07:00:00", 'value="2"')]
    gauge = read("<timeZone>5.5</timeZone>" + series(hours, seconds=3600))
    assert gauge["time"][0] == np.datetime64("2024-01-02T00:30")


def test_missing_and_unreliable_values_are_not_numbers(read):
    values = ['value="-1.0"', 'value="NaN"', 'value="7" flag="6"', "", 'value="7" flag="3"']
    gauge = read(series([(f"2024-01-0{day}", value) for day, value in enumerate(values, 1)]))
    np.testing.assert_array_equal(gauge[:, 0], [np.nan] * 4 + [7])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_reads_alike(read, encoding):
    assert read(series(TWO_DAYS), encoding=encoding).identical(read(series(TWO_DAYS)))


def test_several_runs_and_named_members(read):
    header = '<ensembleMemberId>{}</ensembleMemberId><forecastDate date="2024-01-0{}" time="06:00:00"/>'
    runs = read(
        "".join(series(TWO_DAYS[day - 1 :], header.format(name, day)) for name in "ab" for day in (1, 2))
    )
    assert runs["member"].values.tolist() == ["a", "b"]
    np.testing.assert_array_equal(runs.sel(member="b", lead=[1, 2])[..., 0], [[1, 2], [2, np.nan]])


@pytest.mark.parametrize(
    ("body", "opening", "message"),
    [
        (series(TWO_DAYS, "<units>&x;</units>"), '<!DOCTYPE TimeSeries [<!ENTITY x "CMS">]>', "DOCTYPE"),
        (series(TWO_DAYS)[:-20], "", "cut short"),
        (series([]), "", "no events"),
        (series([("2024-02-30", 'value="1"')]), "", "2024-02-30.*not a date"),
        (series([("2024-02-03", 'value="1,5"')]), "", "not a number"),
        (series(TWO_DAYS) + series(TWO_DAYS, parameter="H"), "", "several variables: 'Q', 'H'"),
        (series(TWO_DAYS) + series(TWO_DAYS, "<units>CFS</units>"), "", "differ in their units"),
        (series(TWO_DAYS) + series([("2024-01-02", 'value="5"')]), "", "more than once"),
        ("<timeZone>Mars</timeZone>" + series(TWO_DAYS), "", "time zone"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_file_is_refused_with_its_cause(read, body, opening, message):
    with pytest.raises(NilometerError, match=message):
        read(body, opening)


@pytest.mark.parametrize(("options", "first"), [({}, "2024-01"), ({"stamp": "start"}, "2024-02")])
def test_a_monthly_mean_is_stamped_with_its_end(read, options, first):
    body = series([("2024-02-01", 'value="1"'), ("2024-03-01", 'value="2"')], kind="mean", seconds=1)
    array = read(body.replace('unit="second"', 'unit="month"'), **options)
    assert (array["time"][0], array.attrs["step"]) == (np.datetime64(first), "month")
