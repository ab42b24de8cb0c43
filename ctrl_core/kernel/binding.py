"""The compiled kernel, and the names of its enumerations. Light enough for the loop's process."""

from typing import Any, NamedTuple

from ctrl_core.kernel._native import ffi, lib

__all__ = ["HAZARDS", "MODES", "REASONS", "Image", "Kernel", "Table", "ffi", "hazard_names", "lib"]


def _names(enum: str, prefix: str) -> dict[int, str]:
    members = sorted(ffi.typeof(enum).elements.items())
    return {value: name.removeprefix(prefix).lower() for value, name in members if name.startswith(prefix)}


MODES = tuple(_names("pm_mode", "PM_MODE_").values())
HAZARDS = tuple(_names("pm_hazard", "PM_HAZARD_").values())
REASONS = dict(enumerate(HAZARDS)) | _names("pm_reason", "PM_REASON_")


def hazard_names(bits: int) -> list[str]:
    return [name for bit, name in enumerate(HAZARDS) if bits >> bit & 1]


class Table(NamedTuple):
    """A mission, as the bytes of its `pm_path_cell`s and of its `pm_leg`s."""

    cells: bytes | bytearray
    legs: bytes


class Image(NamedTuple):
    """All that is computed before the run, as the bytes of the kernel's own structs."""

    config: bytes
    table: Table


class Kernel:
    """Owns one `pm_kernel`, as `c`, and the path table that it points to."""

    def __init__(self, image: Image) -> None:
        self.c: Any = ffi.new("pm_kernel *")
        ffi.buffer(ffi.addressof(self.c, "config"))[:] = image.config
        self.inputs: Any = ffi.addressof(self.c, "in")
        self.outputs: Any = ffi.addressof(self.c, "out")
        self.set_path(image.table)
        lib.pm_reset(self.c)

    def set_path(self, table: Table) -> None:
        cells, legs = ffi.from_buffer("pm_path_cell[]", table.cells), ffi.from_buffer("pm_leg[]", table.legs)
        whole = ffi.sizeof(cells) == len(table.cells) and ffi.sizeof(legs) == len(table.legs)
        if not (whole and len(cells) and len(legs) and legs[len(legs) - 1].end_m > 0):
            raise ValueError("not a path table")
        lib.pm_set_path(self.c, cells, len(cells), legs, len(legs))
        self._table = cells, legs
