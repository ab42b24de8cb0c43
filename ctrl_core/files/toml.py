"""TOML settings files: reading them, layering them, and overriding their keys."""

import copy
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, require_format
from ctrl_core.files.text import decode, is_legacy, read_bytes

MAX_BYTES = 8_000_000


def read_toml(path: Path, keep_format: bool = False) -> Document:
    """Only a scenario's meaning depends on its `format`, so from other files the key is removed."""
    data = read_bytes(path, MAX_BYTES)
    text = decode(data, path)
    # A guessed code page can do no harm in a comment. Anywhere else it would misspell a name without a word.
    for number, line in enumerate(text.split("\n") if is_legacy(data) else (), 1):
        if not re.sub(r"#[^\"']*$|^\s*#.*", "", line).isascii():
            raise InputError(f"{path}: line {number} is not in UTF-8; save the file as UTF-8")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None
    if not document:
        raise InputError(f"{path}: it holds no settings; fill it in, or name another file")
    document = {key.lower(): value for key, value in document.items()}
    found = document.get("format", 1) if keep_format else document.pop("format", 1)
    if not isinstance(found, int):
        raise InputError(f"{path}: format: should be a whole number without quotes, not {found!r:.40}")
    require_format(found, path)
    return document


def _hint(text: str, error: str) -> str:
    place = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if re.search("[“”‘’]", line):
        return '; use straight quotes (")'
    if re.search("[\u00a0\u202f\u3000]", line):
        return "; replace the no-break space with an ordinary one"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write decimals with a point"
    if "\\" in line:
        return "; write paths with forward slashes, or in single quotes"
    return f"; correct the line {line.strip()!r:.60}"


def find(name: str, built_in: Path, kind: str, beside: Path | None = None) -> Path:
    """A built-in file by its name, or else the user's file."""
    shipped = {path.stem: path for path in sorted(built_in.glob("*.toml"))}
    if name.lower() in shipped:
        return shipped[name.lower()]
    path = beside or Path(name)
    if not path.exists():
        raise InputError(f"{name}: no such {kind}; give a TOML file or one of {', '.join(shipped)}")
    return path


def layer(base: Document, top: Document) -> Document:
    """`base` with `top` laid over it, table by table."""
    merged = dict(base)
    for key, value in top.items():
        merged[key] = _layered(merged.get(key), value)
    return merged


def _layered(under: Any, over: Any) -> Any:
    if isinstance(over, dict) and isinstance(under, dict):
        return layer(under, over)
    if isinstance(over, dict) and isinstance(under, list) and over and set(over) <= set(map(str, range(len(under)))):
        return [_layered(entry, over[str(n)]) if str(n) in over else entry for n, entry in enumerate(under)]
    return over


def parse_overrides(assignments: Iterable[str]) -> Document:
    """`KEY=VALUE` pairs. A value is TOML if it can be, and text otherwise."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as controller.adaptation=false")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except ValueError:
            value = {"true": True, "false": False}.get(text.strip().lower(), text.strip())
        overrides[key.strip()] = value
    return overrides


def override(document: Document, overrides: Document) -> Document:
    """A copy with dotted keys set. A number indexes a list, as in `faults.0.at_s`. A mission replaces a path."""
    result = copy.deepcopy(document)
    for key, value in overrides.items():
        *parents, last = key.split(".")
        node: Any = result
        for part in parents:
            slot = _slot(node, part, key)
            if isinstance(node, dict) and isinstance(node.get(slot), str):
                node[slot] = {"based_on": node[slot]}  # a name that stands for a whole table
            node = node.setdefault(slot, {}) if isinstance(node, dict) else node[slot]
        node[_slot(node, last, key)] = copy.deepcopy(value)
    if "mission" in overrides:
        result.pop("path", None)
    return result


def _slot(node: Any, part: str, key: str) -> Any:
    if isinstance(node, dict):
        return next((written for written in node if written.lower() == part.lower()), part)
    if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
        return int(part)
    raise InputError(f"{key}: there is no table or list entry {part!r} there; check the key")
