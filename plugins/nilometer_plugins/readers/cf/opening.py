"""Opening netCDF, Zarr and GRIB, without decoding their times."""

import importlib.util
import warnings
from typing import TYPE_CHECKING, Literal

from nilometer_plugins.api import File, NilometerError

if TYPE_CHECKING:
    import xarray as xr


def container_of(file: File) -> Literal["netcdf", "zarr", "grib"] | None:
    """Which of the three the file is, if any."""
    if file.store:
        return "zarr"
    if file.head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return "netcdf"
    return "grib" if not file.opening and b"GRIB" in file.head[:256] else None


def dataset_of(file: File) -> "xr.Dataset":
    """The file's lazy dataset, which all readers share; an empty one if the file is of another kind."""
    return file.parsed(_open)


def _open(file: File) -> "xr.Dataset":
    import xarray as xr

    container = container_of(file)
    if container is None:
        return xr.Dataset()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(multiple fill values|consolidated metadata)")
            if container == "grib":
                return _open_grib(file)
            source, engine = (file.store, "zarr") if file.store else (file.path, "netcdf4")
            dataset = xr.open_dataset(source, engine=engine, decode_times=False, decode_timedelta=False)
    except (OSError, EOFError) as error:
        reason = getattr(error, "strerror", None) or error
        raise NilometerError(f"the file is damaged or cut short ({reason}). Fetch it again.") from None
    if file.head.startswith(b"CDF"):
        _check_length(file)
    return dataset


def _check_length(file: File) -> None:
    """The netCDF library reads zeros past the end of a classic file, so measure it with another."""
    from scipy.io import netcdf_file

    if file.head[3] == 5:  # SciPy does not know the 64-bit data format
        return
    with file.path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            netcdf_file(stream, mmap=True).close()
        except (ValueError, IndexError, TypeError):
            raise NilometerError(
                "the file is cut short: part of its data is absent. Fetch it again."
            ) from None


def _open_grib(file: File) -> "xr.Dataset":
    import xarray as xr

    if not importlib.util.find_spec("cfgrib"):
        raise NilometerError("it is GRIB, which needs an optional library. Run: pip install cfgrib eccodes")
    import eccodes

    with file.path.open("rb") as stream:
        message = eccodes.codes_grib_new_from_file(stream)
    monthly = eccodes.codes_is_defined(message, "forecastMonth")
    eccodes.codes_release(message)
    # A monthly mean's step is the hours to its end, which differ from one start to the next.
    axes = ("forecastMonth", "time") if monthly else ("time", "step")
    settings = {"indexpath": "", "errors": "raise", "time_dims": axes}
    try:
        return xr.open_dataset(
            file.path, engine="cfgrib", decode_times=False, decode_timedelta=False, backend_kwargs=settings
        )
    except ValueError as error:
        raise NilometerError(
            f"its fields do not form one array ({str(error).splitlines()[0][:120]}). Split it by variable "
            "and level, as with grib_copy."
        ) from None
