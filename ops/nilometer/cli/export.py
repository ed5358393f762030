"""`nilometer export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nilometer.cli._console import say
from nilometer.cli._service import DEFAULT_CONFIG, ConfigOption

if TYPE_CHECKING:
    import xarray as xr


def export(
    product: Annotated[str, typer.Argument(help="A product's name, or a forecast saved as .zarr or .nc.")],
    config: ConfigOption = DEFAULT_CONFIG,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: standard output.")] = None,
    format: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="netcdf, csv, cpt, cpt-terciles or pi-xml. Default: by suffix, else csv.",
        ),
    ] = None,
    init: Annotated[str | None, typer.Option(metavar="DATE", help="The issue. Default: the newest.")] = None,
) -> None:
    """Write one issue for another system: CF netCDF, CSV, CPT, or PI-XML for Delft-FEWS."""
    from nilometer.export import export as write
    from nilometer.stores import store_errors
    from nilometer_plugins.api import NilometerError

    if out and out.expanduser().resolve() == Path(product).resolve():
        raise NilometerError(f"Cannot write {out}: it is the input. Choose another name.")
    with store_errors(), _forecasts(product, config) as forecasts:
        write(forecasts, out, format=format, init=init)
    if out:
        say(str(out), label="Written")


def _forecasts(product: str, config: Path) -> "xr.Dataset":
    import xarray as xr

    from nilometer.config import load
    from nilometer.stores import open_forecasts
    from nilometer_plugins.api import NilometerError

    if product.rstrip("/").endswith(".zarr"):
        return open_forecasts(product)
    if product.endswith(".nc"):
        try:
            return xr.open_dataset(
                product, engine="netcdf4", decode_times=xr.coders.CFDatetimeCoder(time_unit="s")
            )
        except OSError as error:
            raise NilometerError(f"Cannot read {product}: {error.strerror}. Check the path.") from None
    loaded = load(config)
    store = loaded.store.forecasts(loaded.chosen([product])[0])
    if not store.exists():
        raise NilometerError(f"The product '{product}' has no issue yet. Make one with `nilometer run`.")
    return store.open()
