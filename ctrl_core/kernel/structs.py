"""Moves data between NumPy and C structs, going by the compiler's own account of their layout."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_SCALARS = {"double": "<f8", "int32_t": "<i4", "uint32_t": "<u4", "int64_t": "<i8", "uint64_t": "<u8"}


def fill(struct: Any, values: Mapping[str, Any]) -> None:
    """Set fields by name. A smaller array fills the top left corner, and a misspelt name fails."""
    for name, value in values.items():
        setattr(struct, name, _plain(value))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def dtype_of(ffi: Any, struct: str) -> np.dtype[np.void]:
    """A flat record type for a struct. The fields of nested structs keep their own names."""
    names, formats, offsets = zip(*_leaves(ffi.typeof(struct), 0), strict=True)
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": ffi.sizeof(struct)})


def _leaves(ctype: Any, start: int) -> Iterator[tuple[str, Any, int]]:
    for name, field in ctype.fields:
        if field.type.kind == "struct":
            yield from _leaves(field.type, start + field.offset)
            continue
        item, shape = field.type, []
        while item.kind == "array":
            shape.append(item.length)
            item = item.item
        yield name, (_SCALARS[item.cname], tuple(shape)), start + field.offset
