"""From a bathymetry file to a grid in local metres, positive down."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.desk.terrain.esri import is_esri, read_esri
from ctrl_core.desk.terrain.generated import GENERATED_CANYON, generated_canyon
from ctrl_core.desk.terrain.geotiff import TIFF_MAGICS, read_geotiff
from ctrl_core.desk.terrain.grid import Grid
from ctrl_core.desk.terrain.raster import Raster, Units
from ctrl_core.desk.terrain.xyz import read_xyz
from ctrl_core.errors import InputError
from ctrl_core.files.columns import Vertical
from ctrl_core.files.geodesy import Origin, metres_per_degree, to_local
from ctrl_core.files.text import decode, read_bytes

MAX_FILE_BYTES = 300_000_000

# No sea is deeper, so such values are markers for no data, as is the customary -9999.
_DEEPEST_M = 11_500.0
_CUSTOMARY_NO_DATA = 9999.0
# No survey has cells under 2 cm, and none that is worth flying by has cells of half a degree.
_FINEST_STEP_M = 0.02
_COARSEST_STEP_DEG = 0.5


def read_grid(source: str | Path, *, origin: Origin | None, z: Vertical | None, units: Units | None) -> Grid:
    """Read an ESRI ASCII, XYZ or GeoTIFF grid. Its contents say which, not its name.

    Args:
        source: The file, or "generated-canyon".
        origin: Where north and east are zero. For a grid in degrees it defaults to the centre.
        z: Whether the values are elevations ("up") or depths ("down"), where they leave that open.
        units: The horizontal units, where the file leaves them open.

    Raises:
        InputError: The file is unreadable, too large or ambiguous.
    """
    if str(source) == GENERATED_CANYON:
        return replace(generated_canyon(), origin=origin)
    path = Path(source)
    raster = _read_raster(path)
    if not (raster.x_step > 0 and raster.y_step > 0):
        raise InputError(f"{path}: the cell size must be positive")
    depth = _depths(raster, z, path)
    if (units or raster.units or _evident_units(raster, path)) == "metres":
        return Grid(raster.y, raster.x, raster.y_step, raster.x_step, depth, path.name, origin)
    if not _fits_the_globe(raster):
        raise InputError(
            f"{path}: x and y are not longitude and latitude: check their order, "
            'or set terrain.units (--grid-units for plan) to "metres"'
        )
    rows, columns = depth.shape
    half_height, half_width = raster.y_step * (rows - 1) / 2, raster.x_step * (columns - 1) / 2
    centre = Origin(raster.y + half_height, (raster.x + half_width + 180) % 360 - 180)
    origin = origin or centre
    north, east = to_local(origin, *centre)
    per_latitude, per_longitude = metres_per_degree(origin)
    corner = north - half_height * per_latitude, east - half_width * per_longitude
    return Grid(*corner, raster.y_step * per_latitude, raster.x_step * per_longitude, depth, path.name, origin)


def _read_raster(path: Path) -> Raster:
    data = read_bytes(path, MAX_FILE_BYTES)
    if data.startswith(TIFF_MAGICS):
        return read_geotiff(data, path)
    text = decode(data, path)
    return read_esri(text, path) if is_esri(text) else read_xyz(text, path)


def _depths(raster: Raster, z: Vertical | None, path: Path) -> Array:
    size = np.abs(raster.values)
    values = np.where((size > _DEEPEST_M) | (size == _CUSTOMARY_NO_DATA), np.nan, raster.values)
    if np.isnan(values).all():
        raise InputError(f"{path} has no depths: every cell is marked as no data")
    lowest, highest = np.nanmin(values), np.nanmax(values)
    if z is None:
        # With one sign throughout, only one reading leaves any water.
        evident: Vertical | None = "up" if highest <= 0 else "down" if lowest >= 0 else None
        z = evident or raster.z
        if z is None or raster.z not in (None, z):
            raise InputError(
                f"{path}: values from {lowest:g} to {highest:g} could be elevations or depths: "
                'set terrain.z (--grid-z for plan) to "up" for elevations or "down" for depths'
            )
    return values if z == "down" else 0.0 - values


def _fits_the_globe(raster: Raster) -> bool:
    rows, columns = raster.values.shape
    north, east = raster.y + (rows - 1) * raster.y_step, raster.x + (columns - 1) * raster.x_step
    return raster.y >= -90 and north <= 90 and raster.x >= -360 and east <= 360


def _evident_units(raster: Raster, path: Path) -> Units:
    step = max(raster.x_step, raster.y_step)
    if step < _FINEST_STEP_M:
        return "degrees"
    if step >= _COARSEST_STEP_DEG or not _fits_the_globe(raster):
        return "metres"
    raise InputError(
        f"{path}: cells of {step:g} could be in metres or degrees: "
        'set terrain.units (--grid-units for plan) to "metres" or "degrees"'
    )
