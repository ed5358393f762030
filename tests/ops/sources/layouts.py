"""Simulated data in the layouts that providers document, put on a loopback server."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import xarray as xr

DAY = np.timedelta64(1, "D")


def months(first, last):
    return np.arange(np.datetime64(first, "M"), np.datetime64(last, "M") + np.timedelta64(1, "M"))


def days(first, last):
    return np.arange(np.datetime64(first, "D"), np.datetime64(last, "D") + DAY)


def wetness(dates):
    """A signal about 1 that is the same whenever a month is asked for."""
    count = np.asarray(dates, "M8[M]").astype(int)
    return 1 + 0.4 * np.sin(count * 0.77) * np.cos(count * 2.3)


def grid(lat, lon, names=("lat", "lon")):
    return {
        name: (name, np.asarray(values, "f4"), {"units": f"degrees_{side}"})
        for name, values, side in zip(names, (lat, lon), ("north", "east"), strict=True)
    }


def since(dates, origin, unit="h"):
    units = {"units": f"{'hours' if unit == 'h' else 'days'} since {origin} 00:00:00"}
    return (dates.astype("M8[h]") - np.datetime64(origin)) / np.timedelta64(1, unit), units


def gpcc_file(dates, name="precip", factor=1.0):
    """Gzipped netCDF-3, north to south. A single month's time does not decode."""
    lat, lon = np.arange(3.5, -4, -1), np.arange(33.5, 41)
    noise = [np.random.default_rng(date.astype(int) + 9999).gamma(30, 1 / 30, (8, 8)) for date in dates]
    values = (factor * 90 * wetness(dates)[:, None, None] * noise).astype("f4")
    values[:, 0, 0] = -99999.99
    time = (
        ("time", *since(dates, "1891-01-01", "D")) if len(dates) > 1 else ("time", [0.0], {"units": "month"})
    )
    dims = ("time", "lat", "lon")
    dataset = xr.Dataset(
        {name: (dims, values, {"units": "mm/month"}), "gauge": (dims, np.ones_like(values))},
        {"time": time, **grid(lat, lon)},
        {"institution": "Global Precipitation Climatology Centre"},
    )
    return gzip.compress(bytes(dataset.to_netcdf(engine="scipy")), 1, mtime=0)


def gpcc_path(period):
    folder = "/GPCC_Precipitation_Analysis_Monthly/Version_2025/100_degree"
    return f"{folder}/gpcc_precipitation_analysis_monthly_{period}_v2025_100.nc.gz"


def gpcc(server, blocks, singles):
    for first, last in blocks:
        server.routes[gpcc_path(f"{first}_{last}")] = gpcc_file(months(f"{first}-01", f"{last}-12"))
    for month in singles:
        server.routes[gpcc_path(f"{month.item():%Y_%m}")] = gpcc_file(month[None])


def ccsr(server, folder, path, starts, lat=range(-6, 7), lon=range(0, 360, 10), totals=False, leads=6):
    """Rain of 5 mm/day times the target's `wetness`, or that as monthly totals under the same label."""
    targets = starts[:, None] + np.arange(leads).astype("m8[M]")
    lengths = ((targets + np.timedelta64(1, "M")).astype("M8[D]") - targets.astype("M8[D]")) / DAY
    rain = 5 * wetness(targets) * (lengths if totals else 1)
    values = (
        rain[:, None, :, None, None]
        * np.array([0.9, 1.1])[:, None, None, None]
        * np.ones((len(lat), len(lon)))
    )
    coords = {
        "S": ("S", *since(starts, "1960-01-01")),
        "M": np.int32([1, 2]),
        "L": np.arange(leads, dtype="i4"),
    }
    file = folder / f"{path.replace('/', '_')}{len(starts)}.nc"
    rain = ("S", "M", "L", "Y", "X"), values.astype("f4"), {"units": "mm/day"}
    xr.Dataset({"pr": rain}, coords | grid(lat, lon, "YX")).to_netcdf(file)
    server.opendap(f"/{path}/pr", file)


def psl(server, folder, path, name, units, dates, values, lat=(50, 47.5, 45), lon=range(0, 360, 5)):
    """Every cell has `values`, and a thousandth of its longitude."""
    field = np.asarray(values)[:, None, None] + np.ones((len(lat), 1)) * np.asarray(lon) / 1000
    file = folder / f"psl{len(list(folder.glob('psl*')))}.nc"
    coords = {"time": ("time", *since(dates, "1800-01-01")), **grid(lat, lon)}
    xr.Dataset({name: (("time", "lat", "lon"), field.astype("f4"), {"units": units})}, coords).to_netcdf(file)
    server.opendap(f"/{path}", file)


def chirps_file(folder, level, driver="COG"):
    """30 by 30 degrees from 20°E, 15°N, with -9999 untagged. A cell has `level`, its row, and some noise."""
    import rasterio

    values = level + np.arange(600)[:, None] + np.random.default_rng(0).random((600, 600)) / 2
    values[300, 300] = -9999
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.05, 0, 20, 0, -0.05, 15)}
    tiles = {"blocksize": 128, "overviews": "NONE", "compress": "NONE"} if driver == "COG" else {}
    with rasterio.open(
        folder / "image", "w", driver, 600, 600, 1, dtype="float32", **place, **tiles
    ) as image:
        image.write(values.astype("f4"), 1)
    return (folder / "image").read_bytes()


def flow(dates):
    """In cfs."""
    count = np.asarray(dates, "M8[h]").astype(int) / 24
    return np.round(
        2000 * np.exp(0.7 * np.sin(count / 58.1) + 0.4 * np.sin(count / 3.7) * np.cos(count / 11))
    )


def usgs(server, record, page=400):
    """`record` maps dates to values, and may be changed afterwards. Rows come newest first."""

    def items(request):
        query, offset = request.query, int(request.query.get("offset", 0))
        first, last = query["datetime"].split("/")
        facts = {key: query[key] for key in ("monitoring_location_id", "parameter_code", "statistic_id")}
        dates = sorted((date for date in record if first <= date <= last), reverse=True)
        features = [
            {"properties": facts | {"time": date, "value": record[date], "unit_of_measure": "ft^3/s"}}
            for date in dates[offset : offset + page]
        ]
        link = (
            f"{server.url}{request.path}?{request.raw_query.partition('&offset')[0]}&offset={offset + page}"
        )
        links = [{"rel": "next", "href": link}] if offset + page < len(dates) else []
        return {"type": "FeatureCollection", "features": features, "links": links}

    server.routes["/collections/daily/items"] = items


def gauged(first, last):
    return {str(day): f"{flow(day):g}" for day in days(first, last)}


def hefs(server, issued, members=3, length=4):
    """Runs at 12 UTC of each day in `issued`, whose members are the `flow` times 0.9, 1.0, and so on."""

    def member(site, day, number):
        times = day + np.arange(12, 13 + 24 * length, 6).astype("m8[h]")
        values = flow(times) * (0.9 + number / 10)
        events = [{"valid_datetime": f"{t}:00:00Z", "value": v} for t, v in zip(times, values, strict=True)]
        facts = {
            "location_id": site,
            "parameter_id": "QINE",
            "units": "CFS",
            "ensemble_member_index": 1990 + number,
        }
        return facts | {"forecast_datetime": f"{day}T12:00:00Z", "events": events}

    server.routes["/ensembles/"] = lambda request: [
        [member(request.query["location_id"], day, number) for number in range(members)] for day in issued
    ]


def cnrfc_file(day, points=("FOLC1",), zipped=False):
    """Two members of each point. A row holds its own day of the month, and a tenth for each column."""
    columns = [point for point in points for _ in range(2)]
    rows = [["GMT", *columns], ["", *["SQME"] * len(columns)]]
    for date in days(day, np.datetime64(day) + 3 * DAY):
        rows.append([f"{date} 12:00:00", *(f"{date.item().day}.{place}" for place in range(len(columns)))])
    text = "".join(",".join(row) + "\n" for row in rows).encode()
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("daily.csv", text)
    return packed.getvalue() if zipped else text


def open_meteo(server, today):
    def flood(request):
        query = request.query
        dates = days(query.get("start_date", today), query.get("end_date", np.datetime64(today) + 29 * DAY))
        keys = ["river_discharge", *(f"river_discharge_member{n:02}" for n in (1, 2) if "ensemble" in query)]
        daily = {key: (flow(dates) + number).tolist() for number, key in enumerate(keys)}
        place = {"latitude": float(query["latitude"]), "longitude": float(query["longitude"])}
        return place | {
            "daily_units": dict.fromkeys(keys, "m³/s"),
            "daily": {"time": list(map(str, dates)), **daily},
        }

    server.routes["/"] = flood


def cmip6(server, folder, models, years=(2010, 2020)):
    """Each model on its own grid, without leap days: 280 K, 1 more for each model, and 0.02 more a year."""
    rows = []
    for number, model in enumerate(models):
        lat, lon = np.arange(30, 61, 5 + number), np.arange(0, 360, 10 + 2 * number)
        for experiment, (first, last) in {"historical": (years[0], 2014), "ssp245": (2015, years[1])}.items():
            count = np.arange((first - 1850) * 12, (last - 1849) * 12)
            weather = np.random.default_rng([number, first]).normal(0, 0.2, len(count))
            values = (280 + number + (count / 12 - 165) / 50 + weather)[:, None, None] * np.ones(
                (len(lat), len(lon))
            )
            time = "time", count * 365 / 12 + 15, {"units": "days since 1850-01-01", "calendar": "noleap"}
            tas = ("time", "lat", "lon"), values.astype("f4"), {"units": "K"}
            dataset = xr.Dataset({"tas": tas}, {"time": time, "height": 2.0, **grid(lat, lon)})
            path = f"CMIP6/{model}/{experiment}/r2i1p1f1"
            chunks = {"tas": {"chunks": (600, len(lat), len(lon))}}
            dataset.to_zarr(folder / path, zarr_format=2, encoding=chunks, consolidated=True)
            for file in (each for each in (folder / path).rglob("*") if each.is_file()):
                server.routes[f"/{file.relative_to(folder)}"] = file.read_bytes()
            rows += [
                (model, experiment, member, "Amon", "tas", "gn", f"gs://cmip6/{where}/", version)
                for member, where, version in [
                    ("r10i1p1f1", "other", "20200101"),
                    ("r2i1p1f1", path, "20200101"),
                    ("r2i1p1f1", "withdrawn", "20190101"),
                ]
            ]
        rows.append(
            (model, "historical", "r1i1p1f1", "Amon", "tas", "gn", "gs://cmip6/unpaired/", "20200101")
        )
    columns = [
        "source_id",
        "experiment_id",
        "member_id",
        "table_id",
        "variable_id",
        "grid_label",
        "zstore",
        "version",
    ]
    server.routes["/pangeo-cmip6.csv"] = pd.DataFrame(rows, columns=columns).to_csv(index=False).encode()
