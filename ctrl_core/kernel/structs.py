"""Moves data between NumPy and C structs, using the layout that the compiler gave them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_SCALARS = {"double": "<f8", "int32_t": "<i4", "uint32_t": "<u4", "int64_t": "<i8", "uint64_t": "<u8"}


def fill(struct: Any, values: Mapping[str, Any]) -> None:
    """Set a C struct's fields by name. A smaller array fills the top left corner, and a misspelt name fails."""
    for name, value in values.items():
        setattr(struct, name, _to_python(value))


def _to_python(value: Any) -> Any:
    """Return a value with its NumPy arrays and tuples turned into the lists that cffi takes, at any depth."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {name: _to_python(entry) for name, entry in value.items()}
    return [_to_python(entry) for entry in value] if isinstance(value, list | tuple) else value


def dtype_of(ffi: Any, struct: str) -> np.dtype[np.void]:
    """Return a flat NumPy record type for a C struct. The fields of nested structs keep their own names."""
    names, formats, offsets = zip(*_scalar_fields(ffi.typeof(struct), 0), strict=True)
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": ffi.sizeof(struct)})


def _scalar_fields(ctype: Any, start: int) -> Iterator[tuple[str, Any, int]]:
    """Yield the name, NumPy format and offset of each number or array in a struct, those of nested structs too."""
    for name, field in ctype.fields:
        if field.type.kind == "struct":
            yield from _scalar_fields(field.type, start + field.offset)
            continue
        item, shape = field.type, []
        while item.kind == "array":
            shape.append(item.length)
            item = item.item
        yield name, (_SCALARS[item.cname], tuple(shape)), start + field.offset
