"""Reading of users' files as bytes or text, and escaping of users' text for output files.

Size limits and the detection of encodings are all applied here.
"""

import codecs
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ctrl_core.errors import InputError

# UTF-32 comes first, because its little-endian byte-order mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD_BYTES = 4096  # A file's type and encoding are detected from this many bytes.
_DOS_END_OF_FILE = "\x1a"
_ILLEGAL_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """Return a file's contents. Raise InputError if it is missing, unreadable or larger than the limit."""
    with _open_regular_file(path) as file:
        if (size := path.stat().st_size) > limit_bytes:
            raise InputError(f"{path} has {size:,} bytes, over the limit of {limit_bytes:,}")
        return file.read()


def read_head(path: Path) -> bytes:
    """Return the first bytes of a file, which are enough to detect its type."""
    with _open_regular_file(path) as file:
        return file.read(_HEAD_BYTES)


@contextmanager
def _open_regular_file(path: Path) -> Iterator[BinaryIO]:
    """Open a file for binary reading. Raise InputError for a folder or a device, and in place of any OSError."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path} is a folder or a device: give a file")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path, limit_bytes: int) -> str:
    """Return a file's text with Unix line endings, whichever encoding and line endings it was saved with."""
    return decode_text(read_bytes(path, limit_bytes), path)


def decode_text(data: bytes, path: Path) -> str:
    """Decode a file's bytes to text with Unix line endings. `path` is only for error messages.

    UTF-8, UTF-16 and UTF-32 are detected. Anything else is read as Windows code page 1252.
    """
    encoding = _detect_utf16_or_utf32(data)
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


def has_legacy_encoding(data: bytes) -> bool:
    """Return whether the bytes are not UTF-8, UTF-16 or UTF-32, so that `decode_text` has to guess a code page."""
    return not _detect_utf16_or_utf32(data) and data.decode("utf-8", errors="ignore").encode() != data


def _detect_utf16_or_utf32(data: bytes) -> str | None:
    """Return the name of the codec if the bytes are UTF-16 or UTF-32, or else None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a byte-order mark, UTF-16 shows as a zero in every other byte.
    head = data[:_HEAD_BYTES]
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4 and min(even_zeros, odd_zeros) < len(head) / 40:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def escape_spreadsheet_formula(value: object) -> object:
    """Prefix an apostrophe to a string that a spreadsheet would run as a formula. Return other values unchanged."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value


def sanitise_for_xml(text: str) -> str:
    """Replace with a question mark each character that XML cannot hold, even when escaped."""
    return _ILLEGAL_IN_XML.sub("?", text)
