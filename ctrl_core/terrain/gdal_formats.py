"""Reading GeoTIFF, NetCDF and BAG charts through GDAL, which is given one file and one driver, and no side files."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError, require_extra
from ctrl_core.files.columns import Vertical
from ctrl_core.files.file_types import HDF5, NETCDF, TIFF
from ctrl_core.files.geodesy import wrap_angle
from ctrl_core.files.text import read_head
from ctrl_core.terrain.hdf5 import BAG_ROOT, check_and_list_contents
from ctrl_core.terrain.raster import ChartMetadata, Raster, Units, check_size

KINDS = (TIFF, NETCDF, HDF5)
MAX_FILE_CELLS = 10**11
MAX_BLOCK_CELLS = 32_000_000  # a strip, tile or chunk is unpacked whole

_GDAL_OPTIONS = {
    # Side files (.aux.xml, .ovr, .msk) may name other files, or addresses.
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GTIFF_REPORT_COMPD_CS": "YES",  # or the vertical system of an older GeoTIFF is dropped
    "GDAL_CACHEMAX": 128_000_000,
}
# The names by which the band or variable that holds the sea floor is recognised.
_FLOOR_NAME = re.compile(r"(z|band1|topo\w*|bathy\w*|elev(ation)?|depths?|height|altitude)", re.IGNORECASE)
_DIRECTION_WORDS: dict[Vertical, re.Pattern[str]] = {
    "up": re.compile(r"up|elevation|(surface_|bedrock_)?altitude|height(_above_\w+)?", re.IGNORECASE),
    "down": re.compile(r"down|depth|sea_floor_depth\w*", re.IGNORECASE),
}
_AXIS_NAMES = (("lon", "longitude", "x", "easting"), ("lat", "latitude", "y", "northing"))
_AXIS_ROUNDING = 0.25  # of a step; single precision moves a longitude by up to a metre
_CLASSIC_NETCDF = (b"CDF\x01", b"CDF\x02")  # the first bytes of such a file
_PICTURE_BANDS = ("red", "palette")  # a first band of these colour types means an image, and not depths


@contextmanager
def open_dataset(path: Path, kind: str) -> Iterator[Raster]:
    """Open a chart, and yield the band or variable that holds the floor. It can be read while the context lasts."""
    require_extra("rasterio", "maps", f"Reading {path}")
    import rasterio

    is_bag = kind == HDF5 and BAG_ROOT in check_and_list_contents(path)
    with ExitStack() as stack:
        stack.enter_context(rasterio.Env(**_GDAL_OPTIONS))

        def open_with_driver(name: str, driver: str) -> Any:
            """Open a dataset with one GDAL driver only, and close it when the chart is closed."""
            with _translate_errors(path):
                return stack.enter_context(rasterio.open(name, driver=driver))

        if kind == TIFF or is_bag:
            dataset = open_with_driver(str(path.resolve()), "BAG" if is_bag else "GTiff")
        else:
            dataset = open_with_driver(str(path.resolve()), "netCDF")
            if not dataset.count:
                names = [name.rpartition(":")[2] for name in dataset.subdatasets]
                dataset = open_with_driver(
                    _variable_address(path, names[_find_floor_index(names, "variables", path)]), "netCDF"
                )
            _check_netcdf(dataset, path)
        with _translate_errors(path):
            raster = _make_raster(dataset, path)
        yield raster


@contextmanager
def _translate_errors(path: Path) -> Iterator[None]:
    """Return a context that hides warnings, and turns any error of the decoders into an InputError for this file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in the decoders.
        raise InputError(f"cannot decode {path} ({error.__cause__ or error}): fetch or export it again") from None


def _variable_address(path: Path, name: str) -> str:
    """Return the name by which GDAL opens one variable of a NetCDF file."""
    if '"' in str(path.resolve()):
        raise InputError(f"{path}: GDAL cannot open NetCDF with a quotation mark in its path: rename it")
    return f'NETCDF:"{path.resolve()}":{name}'


def _find_floor_index(names: list[str], what: str, path: Path) -> int:
    """Return the index of the one band or variable whose name means the sea floor, or raise InputError."""
    found = [index for index, name in enumerate(names) if _FLOOR_NAME.fullmatch(name.rpartition("/")[2])]
    if len(found) != 1:
        listed = ", ".join(name[:30] or "unnamed" for name in names[:8]) or "none"
        raise InputError(f"{path}: which of its {what} ({listed}) is the floor? Keep that alone, with gdal_translate")
    return found[0]


def _make_raster(dataset: Any, path: Path) -> Raster:
    """Return the floor's band of an open rasterio dataset as a Raster, or raise InputError if it is not usable."""
    if dataset.colorinterp[0].name in _PICTURE_BANDS:
        raise InputError(f"{path} is a picture of a chart, with colours and no depths: give the survey's grid")
    if dataset.tags().get("HAS_SUPERGRIDS") == "TRUE":
        raise InputError(
            f"{path} is a variable-resolution BAG, whose overview hides shoals: "
            "convert it with gdal_translate -oo MODE=RESAMPLED_GRID -oo VALUE_POPULATION=MAX"
        )
    data_bands = sum(colour.name != "alpha" for colour in dataset.colorinterp)
    band = 0 if data_bands == 1 else _find_floor_index([name or "" for name in dataset.descriptions], "bands", path)
    check_size(dataset.height, dataset.width, path, MAX_FILE_CELLS)
    interleaved = dataset.count if dataset.driver == "GTiff" else 1
    if np.prod(dataset.block_shapes[band], dtype=float) * interleaved > MAX_BLOCK_CELLS:
        raise InputError(
            f"{path} is stored in blocks of over {MAX_BLOCK_CELLS:,} cells: convert it with gdal_translate -of COG"
        )
    transform = dataset.transform
    if transform.is_identity or not (np.isfinite(transform[:6]).all() and transform.determinant):
        raise InputError(f"{path} does not say where a regular grid lies: make it one with gdalwarp")

    def read(rows: slice, columns: slice) -> Array:
        """Read a window of the band, with its scale and offset applied, and NaN for no data."""
        with _translate_errors(path):
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            stored = dataset.read(band + 1, window=window, masked=True, out_dtype="float64")
            return np.asarray(stored.filled(np.nan) * dataset.scales[band] + dataset.offsets[band])

    steps = np.array([[transform.b, transform.a], [transform.e, transform.d]])
    first = np.array([transform.c, transform.f]) + steps.sum(axis=1) / 2
    return Raster(dataset.shape, first, steps, read, _read_metadata(dataset, band, path))


def _read_metadata(dataset: Any, band: int, path: Path) -> ChartMetadata:
    """Return what a dataset says about its coordinate system, and about the direction and unit of a band's values."""
    from ctrl_core.terrain.crs import metadata_from_crs

    metadata = metadata_from_crs(dataset.crs.to_wkt(version="WKT2_2019"), path) if dataset.crs else ChartMetadata()
    if dataset.driver == "BAG":
        # The format fixes both, though its vertical system is often written as a depth.
        return metadata._replace(directions=frozenset(["up"]), z_units=(1.0,))
    tags = dataset.tags(band + 1)
    names = [tags.get(key, "") for key in ("positive", "standard_name", "NETCDF_VARNAME")]
    names.append(dataset.descriptions[band] or "")
    named = {direction for direction, words in _DIRECTION_WORDS.items() if any(map(words.fullmatch, names))}
    # Some GEBCO grids have the ellipsoid in their standard name, and the true datum in their long name.
    from_ellipsoid = "ellipsoid" in tags.get("standard_name", "") and "sea level" not in tags.get("long_name", "")
    unit = dataset.units[band] or tags.get("units")
    return metadata._replace(
        units=metadata.units or _axis_units(dataset, path),
        directions=metadata.directions | named,
        z_units=(*metadata.z_units, unit) if unit else metadata.z_units,
        from_ellipsoid=metadata.from_ellipsoid or from_ellipsoid,
    )


def _axis_units(dataset: Any, path: Path) -> Units | None:
    """Return the horizontal units from the axis attributes of a NetCDF file that has no coordinate system, or None."""
    tags = dataset.tags()
    for name in _AXIS_NAMES[0]:
        if unit := tags.get(f"{name}#units", "").lower():
            if not unit.startswith(("degree", "met")) and unit != "m":
                raise InputError(f"{path}: its axes are in {unit!r:.30}, and it names no projection: add one")
            return "degrees" if unit.startswith("degree") else "metres"
    return None


def _check_netcdf(dataset: Any, path: Path) -> None:
    """Raise InputError if a NetCDF file is truncated, or has an unevenly spaced axis.

    GDAL notices neither. It treats an uneven axis as even, and reads zeros past the end of a classic file.
    """
    import rasterio

    if read_head(path).startswith(_CLASSIC_NETCDF):
        try:
            with warnings.catch_warnings(action="ignore"):
                netcdf_file(path, mmap=True).close()  # It maps every variable, and reads none.
        except (ValueError, TypeError, IndexError):
            raise InputError(f"{path} is cut short: fetch it again") from None
    transform = dataset.transform
    axes = (transform.c, transform.a, dataset.width), (transform.f, transform.e, dataset.height)
    for names, (edge, step, count) in zip(_AXIS_NAMES, axes, strict=True):
        for name in names:
            try:
                with (
                    warnings.catch_warnings(action="ignore"),
                    rasterio.open(_variable_address(path, name), driver="netCDF") as axis,
                ):
                    given = np.sort(axis.read(1)[0]) if axis.shape == (1, count) else np.full(count, np.nan)
            except rasterio.RasterioIOError:
                continue  # The axis has another name.
            residual = given - np.sort(edge + step * (np.arange(count) + 0.5))
            if not max(np.ptp(residual), abs(wrap_angle(residual[0]))) <= _AXIS_ROUNDING * abs(step):
                raise InputError(
                    f"{path}: {name} is unevenly spaced, or the grid is not stored as rows of y: "
                    "make it a regular one with gdalwarp"
                )
            break
