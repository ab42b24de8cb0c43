"""The one place where a user's file becomes bytes or text."""

import codecs
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ctrl_core.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFF_BYTES = 4096
_DOS_END_OF_FILE = "\x1a"
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """A file's contents. One that is missing, unreadable or larger than the limit is an InputError."""
    with _opened(path) as file:
        if (size := path.stat().st_size) > limit_bytes:
            raise InputError(f"{path} has {size:,} bytes, over the limit of {limit_bytes:,}")
        return file.read()


def read_head(path: Path) -> bytes:
    """Enough of a file to tell its kind."""
    with _opened(path) as file:
        return file.read(_SNIFF_BYTES)


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path} is a folder or a device: give a file")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path, limit_bytes: int) -> str:
    """A file's text with plain newlines, whichever encoding and line ends it was saved with."""
    return decode(read_bytes(path, limit_bytes), path)


def decode(data: bytes, path: Path) -> str:
    """The text in `data`, which came from `path`."""
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path} is cut short or is not text: save it again as UTF-8") from None
        # Digits and keys are ASCII in every legacy code page, so a wrong guess can only misspell prose.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file: save it as UTF-8 text")
    return text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE).replace("\r\n", "\n").replace("\r", "\n")


def is_legacy(data: bytes) -> bool:
    """Whether `decode` has to guess a code page."""
    return not _wide_encoding(data) and data.decode("utf-8", errors="ignore").encode() != data


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = data[:_SNIFF_BYTES]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def as_text(value: object) -> object:
    """Keeps a spreadsheet from running a user's text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value


def as_xml(text: str) -> str:
    """With a question mark for each character that XML cannot hold, even escaped."""
    return _NOT_IN_XML.sub("?", text)
