"""Selection of the table that holds the positions, when several tables stand side by side under one header row."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from ctrl_core.errors import InputError
from ctrl_core.files.columns import Column, coordinate_columns, horizontal_columns, recognise_columns


class ColumnGroup(NamedTuple):
    """A range of adjacent columns that may be one table, and those of them whose headers are recognised."""

    span: range
    known_columns: list[Column]

    def describe(self, headers: Sequence[str]) -> str:
        """Return the group's column numbers and headers, for an error message."""
        names = ", ".join(name.strip() for name in headers[self.span.start : self.span.stop] if name.strip())
        return f"columns {self.span.start + 1} to {self.span.stop} ({names!r:.60})"


def select_position_table(headers: Sequence[str], first_rows: Sequence[Sequence[str]], path: Path) -> ColumnGroup:
    """Return the group of columns that holds the positions. Raise InputError if two groups do.

    `first_rows` are the first rows of data under the headers.
    """
    blocks = [_column_group(headers, span) for span in _nonempty_spans(headers, first_rows)]
    groups = [group for block in blocks for group in _split_touching_tables(block, headers)]
    candidates = [group for group in groups if coordinate_columns(group.known_columns)]
    if len(blocks) == 1:
        # A log may give its positions twice, once with the altitude above the sea floor. Prefer the other set.
        candidates = [
            group for group in candidates if coordinate_columns(group.known_columns)[2].role != "altitude"
        ] or candidates
    candidates = candidates or _join_across_empty_columns(groups, headers, path)
    if len(candidates) > 1:
        raise _two_tables_error(candidates[0].describe(headers), candidates[1].describe(headers), path)
    (group,) = candidates
    # A second table may have its header row lower down, beside this table's data.
    for row in first_rows:
        cells_outside = [cell if index not in group.span else "" for index, cell in enumerate(row)]
        if coordinate_columns(lower_columns := recognise_columns(cells_outside)):
            indices = [column.cell_index for column in lower_columns]
            other = ColumnGroup(range(min(indices), max(indices) + 1), lower_columns)
            raise _two_tables_error(group.describe(headers), other.describe(row), path)
    # Columns to the left may hold row labels, such as "Total". Include them, unless they belong to another table.
    tables_to_left = [
        other for other in groups if other.span.stop <= group.span.start and horizontal_columns(other.known_columns)
    ]
    if tables_to_left:
        return group
    segment_columns = [column for column in recognise_columns(headers[: group.span.start]) if column.role == "segment"]
    return ColumnGroup(range(group.span.stop), group.known_columns + segment_columns)


def _two_tables_error(first: str, second: str, path: Path) -> InputError:
    return InputError(f"{path} has two tables side by side, in {first} and {second}: keep the route's alone")


def _column_group(headers: Sequence[str], span: range) -> ColumnGroup:
    """Return the group of the columns in `span`, with their headers recognised."""
    return ColumnGroup(
        span, recognise_columns([header if index in span else "" for index, header in enumerate(headers)])
    )


def _nonempty_spans(headers: Sequence[str], first_rows: Sequence[Sequence[str]]) -> list[range]:
    """Return the ranges of adjacent columns that lie between empty columns."""
    filled = {index for row in (headers, *first_rows) for index, cell in enumerate(row) if cell.strip()}
    runs = (list(run) for is_filled, run in groupby(range(len(headers)), filled.__contains__) if is_filled)
    return [range(run[0], run[-1] + 1) for run in runs]


def _split_touching_tables(block: ColumnGroup, headers: Sequence[str]) -> list[ColumnGroup]:
    """Split a block of columns in two where a second pair of horizontal coordinates starts.

    This separates tables that have no empty column between them. A block with one table is returned whole.
    """
    for column in sorted(block.known_columns, key=lambda column: column.cell_index):
        left = [other for other in block.known_columns if other.cell_index < column.cell_index]
        right = [other for other in block.known_columns if other.cell_index >= column.cell_index]
        repeats = any(other.role == column.role for other in horizontal_columns(left))
        if column in horizontal_columns(right) and (repeats or coordinate_columns(left)):
            start, stop = block.span.start, block.span.stop
            return [
                _column_group(headers, range(start, column.cell_index)),
                _column_group(headers, range(column.cell_index, stop)),
            ]
    return [block]


def _join_across_empty_columns(groups: list[ColumnGroup], headers: Sequence[str], path: Path) -> list[ColumnGroup]:
    """Return the one table of positions, in a list, when no single group has all three coordinates.

    Either the table has empty columns inside it, and its groups are joined, or it has no depths. Raise InputError if
    the groups look like separate tables.
    """
    all_columns = recognise_columns(headers)
    needed = coordinate_columns(all_columns) or horizontal_columns(all_columns)
    roles = {column.role for column in needed}
    parts = [group for group in groups if any(column.role in roles for column in group.known_columns)]
    if len(parts) == 1:
        return parts
    parts.sort(key=lambda group: -sum(column.role in roles for column in group.known_columns))
    if sum(column.role in roles for column in all_columns) > len(needed) or any(
        len(group.known_columns) < len(group.span) for group in parts[1:]
    ):
        first, second = sorted(parts[:2], key=lambda group: group.span.start)
        raise _two_tables_error(first.describe(headers), second.describe(headers), path)
    return [
        _column_group(headers, range(min(group.span.start for group in parts), max(group.span.stop for group in parts)))
    ]
