"""A path as the table that the kernel reads: equal steps of arc length, with the parallel-transport frame."""

from dataclasses import dataclass

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.paths.bernstein import Path, hermite

MIN_CELLS = 2048
MAX_CELLS = 32_768
CELLS_PER_SEGMENT = 16
MAX_TURN_PER_CELL_RAD = 0.005


@dataclass(frozen=True)
class PathTable:
    frames: Array  # cells × 4 powers × (position, tangent, normal)
    curvatures: Array  # cells × 2 powers × (k1, k2)
    length_m: float


def tabulate(path: Path) -> PathTable:
    cells = min(max(MIN_CELLS, CELLS_PER_SEGMENT * len(path.segments)), MAX_CELLS)
    position, tangent, bend = path.sample(np.linspace(0, path.length_m, cells + 1))
    needed = int(path.length_m * np.linalg.norm(bend, axis=1).max() / MAX_TURN_PER_CELL_RAD)
    if needed > cells:
        cells = min(needed, MAX_CELLS)
        position, tangent, bend = path.sample(np.linspace(0, path.length_m, cells + 1))

    normal = _transported_normal(position, tangent)
    curvature = np.column_stack([_dot(bend, normal), _dot(bend, np.cross(tangent, normal))])
    value = np.hstack([position, tangent, normal])
    slope = np.hstack([tangent, bend, -curvature[:, :1] * tangent]) * path.length_m / cells
    line = [curvature[:-1], np.diff(curvature, axis=0)]
    return PathTable(hermite(value[:-1], value[1:], slope[:-1], slope[1:]), np.stack(line, axis=1), path.length_m)


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.sum(a * b, axis=1, keepdims=True))


def _reflect(vectors: Array, mirror_normal: Array) -> Array:
    size = np.maximum(_dot(mirror_normal, mirror_normal), 1e-300)
    return vectors - 2 * mirror_normal * _dot(mirror_normal, vectors) / size


def _transported_normal(position: Array, tangent: Array) -> Array:
    """Starts to starboard and never twists.

    Any normal is picked at each node. Carrying it to the next node by two reflections (Wang, Jüttler,
    Zheng and Liu's method) shows how much that choice twists, and the running total is taken out again.
    """
    steep = np.abs(tangent[:, 2:]) > 0.9
    picked = np.cross(np.where(steep, [1.0, 0, 0], [0, 0, 1.0]), tangent)
    picked /= np.linalg.norm(picked, axis=1, keepdims=True)
    other = np.cross(tangent, picked)
    chord = np.diff(position, axis=0)
    carried = _reflect(_reflect(picked[:-1], chord), tangent[1:] - _reflect(tangent[:-1], chord))
    twist = np.append(0, np.cumsum(np.arctan2(_dot(carried, other[1:]), _dot(carried, picked[1:]))))[:, None]
    return np.asarray(np.cos(twist) * picked + np.sin(twist) * other)
