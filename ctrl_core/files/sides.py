"""Tables that stand side by side under one row of headings, and which of them holds the points."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from ctrl_core.errors import InputError
from ctrl_core.files.columns import Column, coordinates, horizontal, recognise


class Side(NamedTuple):
    """Some adjacent columns, and those of them that are known."""

    span: range
    known: list[Column]

    def describe(self, headings: Sequence[str]) -> str:
        names = ", ".join(name.strip() for name in headings[self.span.start : self.span.stop] if name.strip())
        return f"columns {self.span.start + 1} to {self.span.stop} ({names!r:.60})"


def choose_side(headings: Sequence[str], body: Sequence[Sequence[str]], path: Path) -> Side:
    """The one table that gives the points. `body` is the first rows beneath the headings."""
    blocks = [_side(headings, span) for span in _blocks(headings, body)]
    sides = [side for block in blocks for side in _divided(block, headings)]
    found = [side for side in sides if coordinates(side.known)]
    if len(blocks) == 1:
        # A log may give its places twice, and the height above the floor with the second.
        found = [side for side in found if coordinates(side.known)[2].role != "altitude"] or found
    found = found or _across_spacers(sides, headings, path)
    if len(found) > 1:
        raise _two_tables(found[0].describe(headings), found[1].describe(headings), path)
    (side,) = found
    for row in body:
        beside = [cell if position not in side.span else "" for position, cell in enumerate(row)]
        if coordinates(lower := recognise(beside)):
            positions = [column.position for column in lower]
            other = Side(range(min(positions), max(positions) + 1), lower)
            raise _two_tables(side.describe(headings), other.describe(row), path)
    # Labels to the left, such as "Total", count unless they are another table's.
    others = [other for other in sides if other.span.stop <= side.span.start and horizontal(other.known)]
    if others:
        return side
    labels = [column for column in recognise(headings[: side.span.start]) if column.role == "segment"]
    return Side(range(side.span.stop), side.known + labels)


def _two_tables(first: str, second: str, path: Path) -> InputError:
    return InputError(f"{path} has two tables side by side, in {first} and {second}: keep the route's alone")


def _side(headings: Sequence[str], span: range) -> Side:
    return Side(span, recognise([heading if position in span else "" for position, heading in enumerate(headings)]))


def _blocks(headings: Sequence[str], body: Sequence[Sequence[str]]) -> list[range]:
    """The runs of columns between empty ones."""
    filled = {position for row in (headings, *body) for position, cell in enumerate(row) if cell.strip()}
    runs = (list(run) for is_filled, run in groupby(range(len(headings)), filled.__contains__) if is_filled)
    return [range(run[0], run[-1] + 1) for run in runs]


def _divided(block: Side, headings: Sequence[str]) -> list[Side]:
    """With no empty column between them, a second table starts where a second pair of positions does."""
    for column in sorted(block.known, key=lambda column: column.position):
        left = [other for other in block.known if other.position < column.position]
        right = [other for other in block.known if other.position >= column.position]
        repeats = any(other.role == column.role for other in horizontal(left))
        if column in horizontal(right) and (repeats or coordinates(left)):
            start, stop = block.span.start, block.span.stop
            return [_side(headings, range(start, column.position)), _side(headings, range(column.position, stop))]
    return [block]


def _across_spacers(sides: list[Side], headings: Sequence[str], path: Path) -> list[Side]:
    """With no side complete: one table that has empty columns in it, or one that gives no depths."""
    whole = recognise(headings)
    needed = coordinates(whole) or horizontal(whole)
    roles = {column.role for column in needed}
    parts = [side for side in sides if any(column.role in roles for column in side.known)]
    if len(parts) == 1:
        return parts
    parts.sort(key=lambda side: -sum(column.role in roles for column in side.known))
    if sum(column.role in roles for column in whole) > len(needed) or any(
        len(side.known) < len(side.span) for side in parts[1:]
    ):
        first, second = sorted(parts[:2], key=lambda side: side.span.start)
        raise _two_tables(first.describe(headings), second.describe(headings), path)
    return [_side(headings, range(min(side.span.start for side in parts), max(side.span.stop for side in parts)))]
