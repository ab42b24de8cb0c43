"""Checksums of the input files that a campaign names.

The files must not change while it runs, or its rows would not be comparable.
"""

import contextlib
import functools
import hashlib
from collections.abc import Iterator
from pathlib import Path

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, locate_file


def _strings_in(node: object) -> Iterator[str]:
    """Yield every string value in nested tables and lists, except those of the ground station's settings."""
    if isinstance(node, str):
        yield node
    elif isinstance(node, dict):
        for key, value in node.items():
            yield from () if key.startswith("ground_station") else _strings_in(value)
    elif isinstance(node, list):
        for value in node:
            yield from _strings_in(value)


@functools.cache
def _cached_sha256(path: Path, version: tuple[int, ...]) -> str:
    """Return a file's SHA-256 digest, in hexadecimal.

    `version` is only a key for the cache. A chart may be gigabytes long, so each version of a file is read once.
    """
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _digest_if_file(name: str, folder: Path) -> str | None:
    """Return the digest of the file that `name` refers to from `folder`, or None if there is no such readable file."""
    with contextlib.suppress(OSError, ValueError, RuntimeError):  # most strings do not name a file
        if (path := locate_file(name, folder)).is_file():
            status = path.stat()
            return _cached_sha256(
                path.resolve(), (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
            )
    return None


def file_digests(campaign: Document, folder: Path) -> dict[str, str]:
    """Return the SHA-256 digest of each file that a campaign's settings name, by that name."""
    return {name: digest for name in sorted(set(_strings_in(campaign))) if (digest := _digest_if_file(name, folder))}


def require_unchanged(stored: dict[str, str], folder: Path) -> None:
    """Raise `InputError` if an input file is missing, or no longer has the digest that was stored for it."""
    for name, digest in stored.items():
        if _digest_if_file(name, folder) != digest:
            raise InputError(
                f"{folder / name}: changed or gone since the campaign began; restore it, or start a new campaign"
            )
