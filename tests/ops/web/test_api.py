import numpy as np
import pytest
from fastapi.testclient import TestClient
from scipy import stats

from nilometer.web import points
from nilometer_storage import group
from tests.ops.web.published import MARKUP, STATIONS, app_for, issue

API = "/api/v1/products"


@pytest.fixture(scope="module")
def client(deployment):
    return TestClient(app_for(deployment.store))


def test_products_and_their_issues_are_listed(client):
    listed = [(each["name"], each["sites"], each["latest_init"]) for each in client.get(API).json()]
    assert listed == [
        ("heat", "series", "2020-12-01"),
        ("rain", "grid", "2020-12-01"),
        ("river", "stations", "2020-12-01"),
    ]
    assert client.get(f"{API}/river").json()["stations"] == STATIONS
    assert [each["init"] for each in client.get(f"{API}/rain/issues").json()] == ["2020-11-01", "2020-12-01"]
    assert client.get(f"{API}/rain/issues/latest").json()["made"] == "2020-12-01T06:00:00+00:00"


@pytest.mark.parametrize("lon", [-3.1, 356.9])
def test_a_point_gets_the_stored_numbers_of_its_cell(client, deployment, lon):
    answer = client.get(f"{API}/rain/forecast", params={"lat": 2.9, "lon": lon, "init": "2020-11"}).json()
    stored = deployment.store.forecasts("rain").open().sel(init="2020-11-01", lat=2, lon=-4)
    assert (answer["lat"], answer["lon"], answer["units"]) == (2, -4, "mm/day")
    quantiles = np.array([each["quantiles"] for each in answer["leads"]], stored["forecast_quantile"].dtype)
    np.testing.assert_array_equal(quantiles, stored["forecast_quantile"])
    assert (answer["leads"][1]["start"], answer["leads"][1]["end"]) == ("2020-12-01", "2021-02-28")


def test_a_cell_without_a_forecast_is_null_and_flagged(client):
    (target,) = client.get(f"{API}/rain/exceedance?lat=-2&lon=0&lead=0&value=5").json()["leads"]
    assert (target["probability"], target["at_most"]) == (None, None)
    assert "too_little_data" in target["flags"]
    assert set(client.get(f"{API}/rain/forecast?lat=-2&lon=0").json()["leads"][0]["quantiles"]) == {None}


def test_an_exceedance_is_that_of_the_forecast_and_only_a_limit_in_its_tails(client):
    def ask(route, **more):
        return client.get(f"{API}/river/{route}", params={"station": MARKUP, "lead": 1, **more}).json()[
            "leads"
        ][0]

    forecast = ask("forecast")
    expected = stats.norm.sf(420, forecast["mean"], forecast["std"])  # persistence is Gaussian
    assert ask("exceedance", value=420)["probability"] == pytest.approx(expected, abs=1e-4)
    (level,) = forecast["thresholds"]
    assert (level["name"], level["value"], level["warning"]) == (MARKUP, 420, expected >= 0.2)
    assert level["probability_within"] > level["probability"] == pytest.approx(expected, abs=1e-4)
    far = ask("exceedance", value=5000)
    assert (far["probability"], far["at_least"], far["at_most"]) == (None, 0, 0.01)


def test_scores_are_the_stored_ones(client, deployment):
    leads = client.get(f"{API}/heat/scores").json()["leads"]
    np.testing.assert_allclose(
        [each["crpss"] for each in leads], deployment.store.scores("heat").open()["crpss"]
    )


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("rian", 404, "Did you mean 'rain'"),
        ("later/forecast", 404, "no product"),
        ("a.b/forecast", 422, "product"),
        ("rain/forecast", 422, "Give lat and lon"),
        ("rain/forecast?lat=0&lon=40", 422, "longitudes -5 to 3"),
        ("rain/forecast?lat=nan&lon=0", 422, "lat"),
        ("river/forecast", 422, "Give a station"),
        ("river/forecast?station=Bonn", 404, "no station"),
        ("heat/forecast?lat=0&lon=0", 422, "single series"),
        ("heat/forecast?issue=2020-11", 422, "issue"),
        ("heat/forecast?init=soon", 422, "not a date"),
        ("heat/forecast?init=" + "9" * 30, 422, "not a date"),
        ("heat/forecast?init=1999", 404, "from 2020-11-01 to 2020-12-01"),
        ("heat/forecast?lead=3", 404, "0 to 2"),
        ("heat/exceedance?value=inf", 422, "finite"),
        ("heat/scores?kind=live", 404, "no live scores"),
    ],
)
def test_a_refusal_says_why(client, path, status, words):
    answer = client.get(f"{API}/{path}")
    assert (answer.status_code, words in answer.json()["detail"]) == (status, True)


def test_the_api_is_described_and_only_reads(client):
    paths = client.get("/openapi.json").json()["paths"]
    assert f"{API}/{{product}}/exceedance" in paths
    assert {method for path in paths.values() for method in path} == {"get"}
    assert client.put("/index.html").status_code == client.post(API).status_code == 405


def test_new_and_reissued_issues_are_seen_at_once(own, monkeypatch):
    monkeypatch.setattr(group, "GRACE_SECONDS", 0)
    monkeypatch.setattr(points, "CACHE_BYTES", 50_000)
    client, newer = TestClient(app_for(own.store)), issue("heat", "2021-01")
    assert client.get(f"{API}/heat/forecast").json()["init"] == "2020-12-01"
    for revision in range(3):
        newer["forecast_mean"][:] = revision
        own.store.forecasts("heat").publish(newer, reissue=True)
        answer = client.get(f"{API}/heat/forecast").json()
        assert (answer["init"], answer["revision"], answer["leads"][0]["mean"]) == (
            "2021-01-01",
            revision,
            revision,
        )


def test_damage_is_no_number_and_names_no_path(own, caplog):
    own.store.files.delete("forecasts/heat.zarr/forecast_mean/0.0")
    own.store.files.write("forecasts/rain.zarr/.zmetadata", "{")
    client = TestClient(app_for(own.store))
    assert [each["name"] for each in client.get(API).json()] == ["heat", "river"]
    answer = client.get(f"{API}/heat/forecast")
    assert answer.status_code == 503
    assert own.store.url in caplog.text
    assert own.store.url not in answer.text
