"""XML, JSON and zip archives from users, within limits of size and nesting. Nothing that they point to is fetched."""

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
MAX_MEMBERS = 2000
MAX_UNPACKED_BYTES = 64_000_000

_JSON_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
# Others are unpacked without regard to the size that the archive declares.
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def parse_xml(text: str, path: Path) -> Element:
    """The root. Tags lose their namespaces, which programs write in many versions or not at all."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import XMLParser

    if text.count("<") - text.count("</") > MAX_ELEMENTS:
        raise _too_many(path)
    parser = XMLParser(target=_Builder(path))
    try:
        parser.feed(text.lstrip())
        root: Element = parser.close()
    except DefusedXmlException:
        raise InputError(f"{path} defines XML entities, which are not followed: remove its DOCTYPE") from None
    except ParseError as error:
        raise InputError(f"{path} is not well-formed XML ({error}): export it again") from None
    return root


class _Builder(TreeBuilder):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._depth = path, 0

    def start(self, tag: Any, attributes: Any, /) -> Element:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise _too_deep(self._path)
        return super().start(tag.rpartition("}")[2], attributes)

    def end(self, tag: Any, /) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


def parse_json(text: str, path: Path) -> Any:
    marks = np.frombuffer(_JSON_STRING.sub("", text).encode(), np.uint8)
    opens = np.isin(marks[np.isin(marks, list(b"[{}]"))], list(b"[{"))
    if opens.sum() > MAX_ELEMENTS:
        raise _too_many(path)
    if np.cumsum(np.where(opens, 1, -1), dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise _too_deep(path)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}: save it again") from None
    except ValueError:
        raise InputError(f"{path} holds a number with thousands of digits: save it again") from None


def open_archive(data: bytes, path: Path) -> zipfile.ZipFile:
    """A zip archive whose list of members is within the limits."""
    if data.count(b"PK\x01\x02") > MAX_MEMBERS:
        raise InputError(f"{path} holds more than the limit of {MAX_MEMBERS:,} files: save the points alone")
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"{path} is not a readable workbook or KMZ ({error}): save it again") from None
    members = archive.infolist()
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise InputError(f"{path} unpacks to over {MAX_UNPACKED_BYTES:,} bytes: save the points alone")
    if any(member.compress_type not in _BOUNDED_METHODS for member in members):
        raise InputError(f"{path} is not packed in the ordinary way (deflate): unpack it, or save it again")
    return archive


def unpack(archive: zipfile.ZipFile, name: str, path: Path, limit_bytes: int = MAX_UNPACKED_BYTES) -> bytes:
    if (size := archive.getinfo(name).file_size) > limit_bytes:
        raise InputError(f"{path} unpacks to over {limit_bytes:,} bytes: save the points alone")
    try:
        with archive.open(name) as member:
            return member.read(size + 1)  # With a count, no more is unpacked than was declared.
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError, OSError) as error:
        raise InputError(f"{path} is damaged or locked ({error}): save it again") from None


def _too_many(path: Path) -> InputError:
    return InputError(f"{path} has more than the limit of {MAX_ELEMENTS:,} elements: thin it or split it")


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path} is nested more than the limit of {MAX_NESTING} deep: export it again")
