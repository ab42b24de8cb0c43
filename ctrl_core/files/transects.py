"""The lines in a survey that a ground station has laid out as waypoints, and the area that gives them again."""

import cmath
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

_IN_LINE_RAD = math.radians(0.1)
_EVEN_SHARE = 0.02  # of the spacing


def line_legs(places: Sequence[Sequence[float]]) -> list[int]:
    """The legs, counted from 0, that are lines and not turns: the longest, and then all that need no turn between."""
    offsets = [complex(*end[:2]) - complex(*start[:2]) for start, end in pairwise(places)]
    lines: set[int] = set()
    for leg in sorted(range(len(offsets)), key=lambda leg: -abs(offsets[leg])):
        beside = lines & {leg - 1, leg + 1}
        if offsets[leg] and all(abs(cmath.phase(offsets[leg] / offsets[other])) < _IN_LINE_RAD for other in beside):
            lines.add(leg)
    return sorted(lines)


def survey_keys(places: Sequence[Sequence[float]]) -> dict[str, Any] | None:
    """`area_m` and `spacing_m`, if the places are the ends of evenly spaced lines that are flown to and fro."""
    legs = line_legs(places)
    starts = [complex(*places[leg][:2]) for leg in legs if leg - 1 not in legs]
    ends = [complex(*places[leg + 1][:2]) for leg in legs if leg + 1 not in legs]
    on_lines = {leg + end for leg in legs for end in (0, 1)}
    if len(starts) < 2 or len(on_lines) < len(places):
        return None
    # In these axes the first line starts at zero, and runs along the real one.
    zero, along = starts[0], (ends[0] - starts[0]) / abs(ends[0] - starts[0])
    pairs = [
        (end, start) if number % 2 else (start, end)
        for number, (start, end) in enumerate(zip(starts, ends, strict=True))
    ]
    near, far = ([(place - zero) / along for place in side] for side in zip(*pairs, strict=True))
    spacing_m = near[-1].imag / (len(near) - 1)
    for number, (first, last) in enumerate(zip(near, far, strict=True)):
        miss_m = max(abs(first.imag - number * spacing_m), abs(last.imag - number * spacing_m))
        if first.real >= last.real or miss_m >= _EVEN_SHARE * abs(spacing_m):
            return None
    half = 0.5j * spacing_m
    top = [complex(side[-1].real, near[-1].imag) + half for side in (far, near)]
    corners = [zero + along * corner for corner in (near[0] - half, far[0] - half, *far, *top, *reversed(near))]
    return {"area_m": [[corner.real, corner.imag] for corner in corners], "spacing_m": abs(spacing_m)}
