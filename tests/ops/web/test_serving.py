import dataclasses
from pathlib import Path

import pytest
import xarray as xr
from fastapi.testclient import TestClient

from nilometer.web import refresh_site
from nilometer.web.serving import published_file
from nilometer_storage import Store
from tests.ops.web.published import app_for, issue, served
from tests.storage.servers import new_bucket, s3_server

PRIVATE = [
    "inputs/files/abc/gauge.csv",
    "inputs/index.html",
    "state/products/heat.json",
    "fits/heat/0.zarr/.zattrs",
    "locks/other",
    "nilometer.toml",
    "bulletins/2020-12/notes.txt",
    "forecasts/heat.zarr/.~partial",
    "forecasts/unfinished.zarr/.zmetadata",
]
ROUNDABOUT = [
    "%2e%2e/nilometer.toml",
    "site/%2e%2e/inputs/index.html",
    "forecasts/heat.zarr/..%2f..%2finputs/index.html",
    "index.html%00",
    "inputs/",
    "forecasts/heat.zarr/",
    "products/" + "é" * 200 + "/",
]


def assert_only_the_published_is_served(store):
    for key in PRIVATE:
        store.files.write(key, "private")
    client = TestClient(app_for(store))
    assert {path: client.get(f"/{path}").status_code for path in PRIVATE + ROUNDABOUT} == dict.fromkeys(
        PRIVATE + ROUNDABOUT, 404
    )
    assert client.get("/").content == store.files.read("index.html")


def test_only_the_published_is_served(own):
    published = [key for key in own.store.files.list() if not key.startswith("locks/")]
    assert [key for key in published if published_file(own.store.files, key) is None] == []
    assert_only_the_published_is_served(own.store)


def test_a_link_out_of_the_store_is_not_followed(own):
    Path(own.store.url, "site/linked.js").symlink_to(own.path)
    assert published_file(own.store.files, "site/linked.js") is None
    (link := own.path.with_name("link")).symlink_to(own.store.url)
    assert published_file(Store(link).files, "index.html")


def test_folders_ranges_and_copies_are_handled_as_clients_expect(deployment):
    client, content = TestClient(app_for(deployment.store)), deployment.store.files.read("catalog.json")
    assert client.get("/products/heat").url.path == "/products/heat/"
    head = client.head("/catalog.json").headers
    assert (head["content-type"], int(head["content-length"])) == ("application/json", len(content))
    assert client.get("/catalog.json", headers={"If-None-Match": head["etag"]}).status_code == 304
    for wanted, part in {"2-5": content[2:6], "-3": content[-3:], "9-": content[9:], "999999-": b""}.items():
        assert client.get("/catalog.json", headers={"Range": f"bytes={wanted}"}).content == part


def test_xarray_opens_a_store_over_http(deployment):
    with served(deployment.store) as url:
        remote = xr.open_zarr(f"{url}/forecasts/rain.zarr", chunks=None).load()
    xr.testing.assert_identical(remote, xr.open_zarr(deployment.store.forecasts("rain").url, chunks=None))


@pytest.mark.system
def test_a_store_on_s3_is_served_alike(deployment):
    with s3_server() as s3:
        store, forecast = Store(new_bucket(s3)), issue("heat", "2021-01")
        store.forecasts("heat").publish(forecast)
        refresh_site(dataclasses.replace(deployment, store=store))
        assert_only_the_published_is_served(store)
        answer = TestClient(app_for(store)).get("/api/v1/products/heat/forecast").json()
        with served(store) as url:
            remote = xr.open_zarr(f"{url}/forecasts/heat.zarr", chunks=None)["forecast_mean"].values
    assert answer["leads"][0]["mean"] == pytest.approx(forecast["forecast_mean"].values[0, 0])
    assert (remote == forecast["forecast_mean"].values).all()
