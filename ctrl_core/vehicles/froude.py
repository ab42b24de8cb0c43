"""Froude scaling of a vehicle file, driven by the unit that ends each key."""

from typing import Any

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document

# For each unit suffix, the power of the length ratio by which the value scales. Time scales as the square root.
# The first match is used, so a suffix comes before any shorter one that it ends with.
_POWER_BY_UNIT = {
    "_per_m": -1,
    "_m": 1,
    "_m3": 3,
    "_kg": 3,
    "_kgm": 4,
    "_kgm2": 5,
    "_degps": -0.5,
    "_rps": -0.5,
    "_rps2": -1,
    "_s": 0.5,
    "_nspm": 2.5,
    "_nms": 4.5,
}


def froude_scaled(vehicle: Document, length_m: object) -> Document:
    """Return the vehicle table, Froude-scaled to a new length. Its `[uncertainty]` is dropped."""
    if not isinstance(length_m, int | float) or not 0 < length_m < 1e4:
        raise InputError("froude_scale_to_m: give the new length, in metres")
    if vehicle["convention"] != "prime":
        raise InputError('froude_scale_to_m: only a vehicle with convention = "prime" can be scaled')
    # The uncertainty that was estimated for one hull does not apply to a hull of another size.
    scaled: Document = _scale(vehicle | {"uncertainty": None}, length_m / vehicle["length_m"], 0)
    return scaled


def _scale(value: Any, ratio: float, power: float) -> Any:
    """Return `value` times `ratio**power`. In a table, each entry takes its power from its key's unit suffix."""
    if isinstance(value, dict):
        return {
            key: _scale(entry, ratio, next((p for suffix, p in _POWER_BY_UNIT.items() if key.endswith(suffix)), 0))
            for key, entry in value.items()
        }
    if isinstance(value, list):
        return [_scale(entry, ratio, power) for entry in value]
    return value * ratio**power if power else value
