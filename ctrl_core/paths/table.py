"""The path as the lookup table that the kernel reads: equal steps of arc length, with the parallel-transport frame."""

from dataclasses import dataclass

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.paths.bernstein import Path, hermite_coefficients

MIN_CELLS = 2048
MAX_CELLS = 32_768
CELLS_PER_SEGMENT = 16
MAX_TURN_PER_CELL_RAD = 0.005


@dataclass(frozen=True)
class PathTable:
    """A path cut into cells of equal length, with polynomial coefficients for its frame and curvature in each."""

    frames: Array  # cells × 4 powers × (position, tangent, normal)
    curvatures: Array  # cells × 2 powers × (k1, k2)
    length_m: float


def tabulate(path: Path) -> PathTable:
    """Return the kernel's table for a path. A path with many segments or tight turns gets more cells."""
    cells = min(max(MIN_CELLS, CELLS_PER_SEGMENT * len(path.segments)), MAX_CELLS)
    position, tangent, curvature_vector = path.sample(np.linspace(0, path.length_m, cells + 1))
    needed = int(path.length_m * np.linalg.norm(curvature_vector, axis=1).max() / MAX_TURN_PER_CELL_RAD)
    if needed > cells:
        cells = min(needed, MAX_CELLS)
        position, tangent, curvature_vector = path.sample(np.linspace(0, path.length_m, cells + 1))

    normal = _transported_normal(position, tangent)
    curvature = np.column_stack([_dot(curvature_vector, normal), _dot(curvature_vector, np.cross(tangent, normal))])
    value = np.hstack([position, tangent, normal])
    slope = np.hstack([tangent, curvature_vector, -curvature[:, :1] * tangent]) * path.length_m / cells
    linear_terms = [curvature[:-1], np.diff(curvature, axis=0)]
    return PathTable(
        hermite_coefficients(value[:-1], value[1:], slope[:-1], slope[1:]),
        np.stack(linear_terms, axis=1),
        path.length_m,
    )


def _dot(a: Array, b: Array) -> Array:
    """Return the dot product of each pair of rows, as a column."""
    return np.asarray(np.sum(a * b, axis=1, keepdims=True))


def _reflect(vectors: Array, mirror_normal: Array) -> Array:
    """Return each vector reflected in the plane through the origin that has the matching normal."""
    length_squared = np.maximum(_dot(mirror_normal, mirror_normal), 1e-300)
    return vectors - 2 * mirror_normal * _dot(mirror_normal, vectors) / length_squared


def _transported_normal(position: Array, tangent: Array) -> Array:
    """Return the normal of the parallel-transport frame at each node. It starts to starboard and never twists.

    An arbitrary normal is chosen at each node. Transporting it to the next node by two reflections (the method of Wang,
    Jüttler, Zheng and Liu) shows how much that choice twists. The accumulated twist is then removed.
    """
    is_steep = np.abs(tangent[:, 2:]) > 0.9
    trial_normal = np.cross(np.where(is_steep, [1.0, 0, 0], [0, 0, 1.0]), tangent)
    trial_normal /= np.linalg.norm(trial_normal, axis=1, keepdims=True)
    trial_binormal = np.cross(tangent, trial_normal)
    chord = np.diff(position, axis=0)
    transported = _reflect(_reflect(trial_normal[:-1], chord), tangent[1:] - _reflect(tangent[:-1], chord))
    twist = np.append(
        0, np.cumsum(np.arctan2(_dot(transported, trial_binormal[1:]), _dot(transported, trial_normal[1:])))
    )[:, None]
    return np.asarray(np.cos(twist) * trial_normal + np.sin(twist) * trial_binormal)
