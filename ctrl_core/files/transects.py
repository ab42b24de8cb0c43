"""Recognition of a lawnmower survey in the waypoints that a ground station has laid out."""

import cmath
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

_COLLINEAR_TOLERANCE_RAD = math.radians(0.1)
_SPACING_TOLERANCE = 0.02  # How far a line may be from its evenly spaced position, as a fraction of the spacing.


def survey_line_legs(waypoints: Sequence[Sequence[float]]) -> list[int]:
    """Return the indices of the legs that are survey lines, and not the turns between them.

    Leg 0 joins the first two waypoints. Legs are taken from the longest to the shortest, and each is a line unless it
    meets an accepted line at an angle.
    """
    offsets = [complex(*end[:2]) - complex(*start[:2]) for start, end in pairwise(waypoints)]
    lines: set[int] = set()
    for leg in sorted(range(len(offsets)), key=lambda leg: -abs(offsets[leg])):
        adjacent_lines = lines & {leg - 1, leg + 1}
        if offsets[leg] and all(
            abs(cmath.phase(offsets[leg] / offsets[other])) < _COLLINEAR_TOLERANCE_RAD for other in adjacent_lines
        ):
            lines.add(leg)
    return sorted(lines)


def fit_survey_pattern(waypoints: Sequence[Sequence[float]]) -> dict[str, Any] | None:
    """Return the `area_m` and `spacing_m` of a survey step that reproduces the lines through these waypoints.

    Return None unless the waypoints lie on evenly spaced parallel lines that are flown in alternate directions.
    """
    legs = survey_line_legs(waypoints)
    starts = [complex(*waypoints[leg][:2]) for leg in legs if leg - 1 not in legs]
    ends = [complex(*waypoints[leg + 1][:2]) for leg in legs if leg + 1 not in legs]
    on_lines = {leg + end for leg in legs for end in (0, 1)}
    if len(starts) < 2 or len(on_lines) < len(waypoints):
        return None
    # Points are complex numbers. Use axes in which the first line starts at zero and runs along the real axis.
    origin, direction = starts[0], (ends[0] - starts[0]) / abs(ends[0] - starts[0])
    pairs = [
        (end, start) if number % 2 else (start, end)
        for number, (start, end) in enumerate(zip(starts, ends, strict=True))
    ]
    near, far = ([(point - origin) / direction for point in side] for side in zip(*pairs, strict=True))
    spacing_m = near[-1].imag / (len(near) - 1)
    for number, (first, last) in enumerate(zip(near, far, strict=True)):
        residual_m = max(abs(first.imag - number * spacing_m), abs(last.imag - number * spacing_m))
        if first.real >= last.real or residual_m >= _SPACING_TOLERANCE * abs(spacing_m):
            return None
    half_spacing = 0.5j * spacing_m
    last_edge = [complex(side[-1].real, near[-1].imag) + half_spacing for side in (far, near)]
    corners = [
        origin + direction * corner
        for corner in (near[0] - half_spacing, far[0] - half_spacing, *far, *last_edge, *reversed(near))
    ]
    return {"area_m": [[corner.real, corner.imag] for corner in corners], "spacing_m": abs(spacing_m)}
