"""The STAC catalogue: a collection for each product, whose one item is the newest issue."""

import json
from typing import Any

from nilometer.web.pages import Site

_JSON, _GEOJSON, _ZARR = "application/json", "application/geo+json", "application/vnd.zarr; version=2"
_DOWNLOADS = {
    "latest.csv": ("text/csv", "data", "The newest issue"),
    "scores.csv": ("text/csv", "metadata", "The scores of the hindcast"),
    "index.html": ("text/html", "overview", "The product's page"),
}
_WORLD = [-180, -90, 180, 90]


def catalog(site: Site, products: list[dict[str, Any]]) -> str:
    links = [_link("root", "./catalog.json")]
    links += [_link("self", f"{site.url}catalog.json")] * bool(site.url)
    links += [
        _link("child", f"./products/{each['name']}/collection.json") | {"title": each["title"]}
        for each in products
    ]
    description = "Probability forecasts" + f" from {site.organisation}" * bool(site.organisation)
    return _document("Catalog", "nilometer", title=site.title, description=description, links=links)


def entries(site: Site, product: dict[str, Any], stores: list[str], downloads: list[str]) -> dict[str, str]:
    """A product's collection and item. `stores` are the keys of its Zarr stores, its forecasts first."""
    name, box = product["name"], product["box"]
    assets = {
        store.partition("/")[0].replace("scores", "live-scores" if ".live." in store else "scores"): {
            "href": f"../../{store}",
            "type": _ZARR,
            "roles": ["data"],
            "xarray:open_kwargs": {"engine": "zarr", "consolidated": True},
        }
        for store in stores
    } | {
        file: {"href": f"./{file}", "type": kind, "roles": [role], "title": title}
        for file, (kind, role, title) in _DOWNLOADS.items()
        if file in downloads
    }
    root = _link("root", "../../catalog.json")
    end = f"{product['last_day']}T23:59:59Z"
    collection = _document(
        "Collection",
        name,
        title=product["title"],
        description=" ".join(filter(None, [product["description"], product["credit"]])),
        license="other",
        providers=[{"name": site.organisation or site.title, "roles": ["producer", "host"]}],
        extent={
            "spatial": {"bbox": [box or _WORLD]},
            "temporal": {"interval": [[f"{product['first_init']}T00:00:00Z", end]]},
        },
        assets=assets,
        links=[root, root | {"rel": "parent"}, _link("item", "./item.json", _GEOJSON)],
    )
    item = _document(
        "Feature",
        f"{name}-{product['init']}",
        collection=name,
        geometry=box and _geometry(*box),
        **({"bbox": box} if box else {}),
        properties={
            "title": f"{product['title']}: forecast of {product['issued']}",
            "datetime": f"{product['init']}T00:00:00Z",
            "start_datetime": f"{product['first_day']}T00:00:00Z",
            "end_datetime": end,
            "updated": product["made"],
        },
        assets={key: assets[key] for key in ("forecasts", "latest.csv") if key in assets},
        links=[root, _link("parent", "./collection.json"), _link("collection", "./collection.json")],
    )
    return {"collection.json": collection, "item.json": item}


def _geometry(west: float, south: float, east: float, north: float) -> dict[str, Any]:
    """A box, cut in two if it crosses the antimeridian, as RFC 7946 asks."""
    if (west, south) == (east, north):
        return {"type": "Point", "coordinates": [west, south]}
    sides = [(west, east)] if west <= east else [(west, 180), (-180, east)]
    boxes = [[[[w, south], [e, south], [e, north], [w, north], [w, south]]] for w, e in sides]
    return {"type": "MultiPolygon", "coordinates": boxes}


def _link(relation: str, href: str, kind: str = _JSON) -> dict[str, str]:
    return {"rel": relation, "href": href, "type": kind}


def _document(kind: str, identity: str, **fields: Any) -> str:
    document = {"type": kind, "stac_version": "1.1.0", "id": identity, **fields}
    return json.dumps(document, ensure_ascii=False, indent=1, allow_nan=False) + "\n"
