"""The files that a campaign names. They must not change while it runs, or its rows would not belong together."""

import contextlib
import functools
import hashlib
from collections.abc import Iterator
from pathlib import Path

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, locate_file


def _texts(node: object) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, dict):
        for key, value in node.items():
            yield from () if key.startswith("ground_station") else _texts(value)
    elif isinstance(node, list):
        for value in node:
            yield from _texts(value)


@functools.cache
def _hash(path: Path, version: tuple[int, ...]) -> str:
    """A chart may be gigabytes, so each `version` of a file is read once."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _digest(name: str, folder: Path) -> str | None:
    with contextlib.suppress(OSError, ValueError, RuntimeError):  # most text is no file's name
        if (path := locate_file(name, folder)).is_file():
            found = path.stat()
            return _hash(path.resolve(), (found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns))
    return None


def digests(campaign: Document, folder: Path) -> dict[str, str]:
    return {name: digest for name in sorted(set(_texts(campaign))) if (digest := _digest(name, folder))}


def require_unchanged(stored: dict[str, str], folder: Path) -> None:
    for name, digest in stored.items():
        if _digest(name, folder) != digest:
            raise InputError(
                f"{folder / name}: changed or gone since the campaign began; restore it, or start a new campaign"
            )
