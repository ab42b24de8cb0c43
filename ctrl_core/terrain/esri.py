"""Reading ESRI ASCII grids."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.numbers import parse_numbers
from ctrl_core.terrain.raster import ChartMetadata, Raster, check_size

_HEADER_CHARACTERS = 4096
_BLOCK_CHARACTERS = 1_000_000
_HEADER_LINE = re.compile(
    r"^[^\S\n]*(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata_value)[^\S\n]+(\S+).*$",
    re.IGNORECASE | re.MULTILINE,
)
_SPACE = re.compile(r"\s|\Z")


def is_esri(text: str) -> bool:
    """Return whether the text has an ESRI header."""
    return _HEADER_LINE.search(text[:_HEADER_CHARACTERS]) is not None


def read_esri(text: str, path: Path) -> Raster:
    """Parse the text of an ESRI ASCII grid, whose first row is the northernmost. `path` is for messages."""
    entries = list(_HEADER_LINE.finditer(text[:_HEADER_CHARACTERS]))
    keys = [entry[1].lower().replace("centre", "center") for entry in entries]
    # The format has no thousands separators, so a comma is a decimal mark.
    cells = [entry[2].replace(",", ".") for entry in entries]
    header = dict(zip(keys, parse_numbers(cells, ".", lambda i: f"{path}, {keys[i]}").tolist(), strict=True))

    def header_value(*names: str) -> float:
        """Return the header's value for the first of these keys that has a finite one, or raise InputError."""
        for name in names:
            if np.isfinite(header.get(name, np.nan)):
                return float(header[name])
        raise InputError(f"{path}: the header needs a number for {' or '.join(names)}")

    rows, columns = int(header_value("nrows")), int(header_value("ncols"))
    check_size(rows, columns, path)
    x_step, y_step = header_value("cellsize", "dx"), header_value("cellsize", "dy")
    if min(x_step, y_step) <= 0:
        raise InputError(f"{path}: the cell size must be positive")
    x = header_value("xllcenter", "xllcorner") + (0 if "xllcenter" in header else x_step / 2)
    y = header_value("yllcenter", "yllcorner") + (0 if "yllcenter" in header else y_step / 2)
    values = np.concatenate([np.empty(0), *_parse_blocks(text, entries[-1].end(), path)])
    if len(values) != rows * columns:
        raise InputError(
            f"{path} has {len(values):,} values, but its header calls for {rows * columns:,}: export it again"
        )
    values[values == header.get("nodata_value", np.nan)] = np.nan
    return Raster.from_array((x, y), (x_step, y_step), values.reshape(rows, columns)[::-1], ChartMetadata())


def _parse_blocks(text: str, start: int, path: Path) -> Iterator[Array]:
    """Yield the numbers after `start`, a block at a time, so that a large grid is never held as separate strings."""
    while start < len(text):
        end = next(_SPACE.finditer(text, start + _BLOCK_CHARACTERS)).start()
        cells = text[start:end].replace(",", ".").split()
        yield parse_numbers(cells, ".", lambda _: f"{path}, among the values")
        start = end
