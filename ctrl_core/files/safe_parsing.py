"""Parsing of untrusted XML, JSON and zip archives, within limits of size and nesting depth.

Nothing that a file links to is fetched.
"""

import io
import json
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

import numpy as np

from ctrl_core.errors import InputError

MAX_NESTING = 64
MAX_ELEMENTS = 600_000  # XML elements, or JSON lists and objects
MAX_MEMBERS = 2000  # files in a zip archive
MAX_UNPACKED_BYTES = 64_000_000

_JSON_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
# With any other method, zipfile may decompress more than the size that the archive declares.
_SAFE_COMPRESSION_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def parse_xml(text: str, path: Path) -> Element:
    """Parse XML text, and return its root element. `path` is only for error messages.

    Namespaces are removed from the tags, because programs write them in many versions or not at all.
    """
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import XMLParser

    if text.count("<") - text.count("</") > MAX_ELEMENTS:
        raise _too_many_elements_error(path)
    parser = XMLParser(target=_DepthLimitedTreeBuilder(path))
    try:
        parser.feed(text.lstrip())
        root: Element = parser.close()
    except DefusedXmlException:
        raise InputError(f"{path} defines XML entities, which are not followed: remove its DOCTYPE") from None
    except ParseError as error:
        raise InputError(f"{path} is not well-formed XML ({error}): export it again") from None
    return root


class _DepthLimitedTreeBuilder(TreeBuilder):
    """An XML tree builder that removes namespaces from tags, and refuses nesting deeper than MAX_NESTING."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._depth = path, 0

    def start(self, tag: Any, attributes: Any, /) -> Element:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise _too_deep_error(self._path)
        return super().start(tag.rpartition("}")[2], attributes)

    def end(self, tag: Any, /) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


def parse_json(text: str, path: Path) -> Any:
    """Parse JSON text, after checking that it is within MAX_ELEMENTS and MAX_NESTING."""
    outside_strings = np.frombuffer(_JSON_STRING.sub("", text).encode(), np.uint8)
    is_opening_bracket = np.isin(outside_strings[np.isin(outside_strings, list(b"[{}]"))], list(b"[{"))
    if is_opening_bracket.sum() > MAX_ELEMENTS:
        raise _too_many_elements_error(path)
    if np.cumsum(np.where(is_opening_bracket, 1, -1), dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise _too_deep_error(path)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}: save it again") from None
    except ValueError:
        raise InputError(f"{path} holds a number with thousands of digits: save it again") from None


def open_archive(data: bytes, path: Path) -> zipfile.ZipFile:
    """Open a zip archive, after checking the number, total size and compression method of its members."""
    if data.count(b"PK\x01\x02") > MAX_MEMBERS:
        raise InputError(f"{path} holds more than the limit of {MAX_MEMBERS:,} files: save the points alone")
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"{path} is not a readable workbook or KMZ ({error}): save it again") from None
    members = archive.infolist()
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise InputError(f"{path} unpacks to over {MAX_UNPACKED_BYTES:,} bytes: save the points alone")
    if any(member.compress_type not in _SAFE_COMPRESSION_METHODS for member in members):
        raise InputError(f"{path} is not packed in the ordinary way (deflate): unpack it, or save it again")
    return archive


def read_member(archive: zipfile.ZipFile, name: str, path: Path, limit_bytes: int = MAX_UNPACKED_BYTES) -> bytes:
    """Return the decompressed bytes of one file in a zip archive.

    Raise InputError if that file is damaged, encrypted or larger than `limit_bytes`.
    """
    if (size := archive.getinfo(name).file_size) > limit_bytes:
        raise InputError(f"{path} unpacks to over {limit_bytes:,} bytes: save the points alone")
    try:
        with archive.open(name) as member:
            return member.read(size + 1)  # The count stops decompression at the declared size.
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError, OSError) as error:
        raise InputError(f"{path} is damaged or locked ({error}): save it again") from None


def _too_many_elements_error(path: Path) -> InputError:
    return InputError(f"{path} has more than the limit of {MAX_ELEMENTS:,} elements: thin it or split it")


def _too_deep_error(path: Path) -> InputError:
    return InputError(f"{path} is nested more than the limit of {MAX_NESTING} deep: export it again")
