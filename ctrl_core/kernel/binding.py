"""The compiled kernel, and the names of its enumerations. It is light enough for the loop's process."""

from typing import Any, NamedTuple

from ctrl_core.kernel._native import ffi, lib

__all__ = [
    "HAZARDS",
    "MODES",
    "REASONS",
    "Kernel",
    "KernelConfig",
    "MissionTable",
    "ffi",
    "hazard_names",
    "lib",
]


def _enum_names(enum: str, prefix: str) -> dict[int, str]:
    """Return the lower-case name of each value of a C enumeration, without its prefix."""
    members = sorted(ffi.typeof(enum).elements.items())
    return {value: name.removeprefix(prefix).lower() for value, name in members if name.startswith(prefix)}


MODES = tuple(_enum_names("pm_mode", "PM_MODE_").values())
HAZARDS = tuple(_enum_names("pm_hazard", "PM_HAZARD_").values())
# Why a mode can change, by number: each hazard, and the reasons that are no hazard.
REASONS: dict[int, str] = {
    **{lib.pm_hazard_reason(hazard): name for hazard, name in enumerate(HAZARDS)},
    **_enum_names("pm_reason", "PM_REASON_"),
}


def hazard_names(bits: int) -> list[str]:
    """Return the names of the hazards in a `pm_hazard_set`."""
    return [name for bit, name in enumerate(HAZARDS) if bits >> bit & 1]


class MissionTable(NamedTuple):
    """A mission's path, as the bytes of its `pm_path_cell`s and of its `pm_leg`s."""

    cells: bytes | bytearray
    legs: bytes


class KernelConfig(NamedTuple):
    """All that is computed for the kernel before the run: the bytes of its `pm_config`, and the mission's path."""

    config: bytes
    table: MissionTable


def _make_path(table: MissionTable) -> tuple[Any, object]:
    """Return the `pm_path` for a table, and an object that must be kept for as long as that path is used."""
    cells, legs = ffi.from_buffer("pm_path_cell[]", table.cells), ffi.from_buffer("pm_leg[]", table.legs)
    sizes_fit = ffi.sizeof(cells) == len(table.cells) and ffi.sizeof(legs) == len(table.legs)
    if not (sizes_fit and len(cells) and len(legs) and legs[len(legs) - 1].end_m > 0):
        raise ValueError("not a path table")
    return lib.pm_make_path(cells, len(cells), legs, len(legs)), (cells, legs)


class Kernel:
    """One running kernel, with the configuration and the path that it points to.

    Attributes:
        c: The `pm_kernel`, to pass to the C entry points.
        config: Its `pm_config`, which may be changed between ticks.
        readings: The newest reading of each sensor.
        equipment: What the links know of the actuators, a leak and the battery. They write it.
        outputs: The status, the estimate and the commands.
    """

    def __init__(self, configuration: KernelConfig) -> None:
        self.c: Any = ffi.new("pm_kernel *")
        self.config: Any = ffi.new("pm_config *")
        ffi.buffer(self.config)[:] = configuration.config
        self.readings: Any = ffi.addressof(self.c, "readings")
        self.equipment: Any = ffi.addressof(self.c, "equipment")
        self.outputs: Any = ffi.addressof(self.c, "outputs")
        path, self._path_memory = _make_path(configuration.table)
        lib.pm_init(self.c, self.config, path)

    def set_path(self, table: MissionTable) -> None:
        """Replace the path, and start it from its first leg."""
        path, self._path_memory = _make_path(table)
        lib.pm_set_path(self.c, path)
