"""GeoTIFF grids: one band, north up, in degrees or in a projection's metres."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from ctrl_core.desk.terrain.raster import Raster, Units, check_size
from ctrl_core.errors import InputError, require_extra

TIFF_MAGICS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

# Codes from the GeoTIFF standard and the EPSG registry.
_UNITS_BY_MODEL: dict[int, Units] = {1: "metres", 2: "degrees"}
_PIXEL_IS_POINT = 2
_METRE = 9001
_WORLD_MERCATORS = (3857, 3395, 3785)
_GDAL_METADATA_TAG = 42112
_GDAL_NODATA_TAG = 42113
_REPROJECT = "convert it with gdalwarp -t_srs EPSG:4326"


def read_geotiff(data: bytes, path: Path) -> Raster:
    """The first image in the file."""
    require_extra("tifffile", "geotiff", f"Reading {path}")
    import tifffile

    try:
        with tifffile.TiffFile(io.BytesIO(data)) as file:
            return _raster(file.pages.first, file.geotiff_metadata or {}, path)
    except InputError:
        raise
    except Exception as error:  # A damaged or unusually compressed image can fail anywhere in the decoders.
        raise InputError(
            f"cannot decode {path} ({error}): convert it with gdal_translate -co COMPRESS=DEFLATE"
        ) from None


def _raster(page: Any, keys: dict[str, Any], path: Path) -> Raster:
    if len(page.shape) != 2:
        raise InputError(f"{path} has several bands: keep the depths alone, with gdal_translate -b 1")
    rows, columns = page.shape
    check_size(rows, columns, path)
    _check_metres(keys, page.tags.valueof(_GDAL_METADATA_TAG, ""), path)
    x, y, x_step, y_step = _placement(keys, path)
    if keys.get("GTRasterTypeGeoKey") != _PIXEL_IS_POINT:
        x, y = x + x_step / 2, y + y_step / 2
    stored = page.asarray()
    values = stored.astype(float)
    no_data = float(str(page.tags.valueof(_GDAL_NODATA_TAG, "nan")).replace(",", "."))
    values[np.isclose(values, no_data, rtol=1e-6, atol=0)] = np.nan
    if y_step < 0:
        y, y_step, values = y + (rows - 1) * y_step, -y_step, values[::-1]
    return Raster(x, y, x_step, y_step, values, _UNITS_BY_MODEL.get(keys.get("GTModelTypeGeoKey", 0)))


def _check_metres(keys: dict[str, Any], gdal_metadata: str, path: Path) -> None:
    if keys.get("ProjectedCSTypeGeoKey") in _WORLD_MERCATORS:
        raise InputError(f"{path} is in Mercator, whose metres are stretched: {_REPROJECT}")
    if keys.get("ProjLinearUnitsGeoKey", _METRE) != _METRE:
        raise InputError(f"{path} is not laid out in metres or degrees: {_REPROJECT}")
    if keys.get("VerticalUnitsGeoKey", _METRE) != _METRE:
        raise InputError(f"{path} does not give its heights in metres: convert them")
    scaling = re.findall(r'role="(scale|offset)"[^>]*>([^<]+)<', gdal_metadata)
    if any(float(value) != (1 if role == "scale" else 0) for role, value in scaling):
        raise InputError(f"{path} stores scaled values: convert it with gdal_translate -unscale -ot Float32")


def _placement(keys: dict[str, Any], path: Path) -> tuple[float, float, float, float]:
    """Where raster position (0, 0) lies, and the step of a column and of a row."""
    if "ModelTransformation" in keys:
        matrix = np.reshape(keys["ModelTransformation"], (4, 4)).tolist()
        if matrix[0][1] or matrix[1][0]:
            raise InputError(f"{path} is rotated: {_REPROJECT}")
        return matrix[0][3], matrix[1][3], matrix[0][0], matrix[1][1]
    if "ModelPixelScale" not in keys or "ModelTiepoint" not in keys:
        raise InputError(f"{path} does not say where it lies: export it as a GeoTIFF")
    column, row, _, x, y, _ = np.ravel(keys["ModelTiepoint"])[:6].tolist()
    x_step, y_step = keys["ModelPixelScale"][:2]
    return x - column * x_step, y + row * y_step, x_step, -y_step
