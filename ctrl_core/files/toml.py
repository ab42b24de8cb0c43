"""Reading and merging of TOML settings files, and overriding of their keys."""

import copy
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, require_format
from ctrl_core.files.text import decode_text, has_legacy_encoding, read_bytes

MAX_BYTES = 8_000_000


def read_toml(path: Path, keep_format: bool = False) -> Document:
    """Read a TOML settings file, check its format version, and return it with its top-level keys in lower case.

    The `format` key is removed unless `keep_format` is set, because only a scenario's meaning depends on it.
    """
    data = read_bytes(path, MAX_BYTES)
    text = decode_text(data, path)
    # A wrongly guessed code page is harmless in a comment. Anywhere else it would silently misspell a name.
    for number, line in enumerate(text.split("\n") if has_legacy_encoding(data) else (), 1):
        if not re.sub(r"#[^\"']*$|^\s*#.*", "", line).isascii():
            raise InputError(f"{path}: line {number} is not in UTF-8; save the file as UTF-8")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_syntax_hint(text, str(error))}") from None
    if not document:
        raise InputError(f"{path}: it holds no settings; fill it in, or name another file")
    document = {key.lower(): value for key, value in document.items()}
    file_format = document.get("format", 1) if keep_format else document.pop("format", 1)
    if not isinstance(file_format, int):
        raise InputError(f"{path}: format: should be a whole number without quotes, not {file_format!r:.40}")
    require_format(file_format, path)
    return document


def _syntax_hint(text: str, error: str) -> str:
    """Return advice on how to correct the line that a TOML syntax error names, to append to that error."""
    line_match = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(line_match[1]) - 1] if line_match else text.rstrip().rpartition("\n")[2]
    if re.search("[“”‘’]", line):
        return '; use straight quotes (")'
    if re.search("[\u00a0\u202f\u3000]", line):
        return "; replace the no-break space with an ordinary one"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write decimals with a point"
    if "\\" in line:
        return "; write paths with forward slashes, or in single quotes"
    return f"; correct the line {line.strip()!r:.60}"


def find_settings_file(name: str, built_in: Path, kind: str, user_path: Path | None = None) -> Path:
    """Return the path of the built-in TOML file called `name`, or else of the user's file.

    Args:
        name: The name of a built-in file, without its extension, or the path that the user gave.
        built_in: The folder of the built-in files.
        kind: What the file describes, such as "vehicle", for the message if it is not found.
        user_path: Where the user's file is, if `name` is not relative to the working folder.
    """
    built_in_files = {path.stem: path for path in sorted(built_in.glob("*.toml"))}
    if name.lower() in built_in_files:
        return built_in_files[name.lower()]
    path = user_path or Path(name)
    if not path.exists():
        raise InputError(f"{name}: no such {kind}; give a TOML file or one of {', '.join(built_in_files)}")
    return path


def merge_documents(base: Document, top: Document) -> Document:
    """Return `base` with `top` merged into it, table by table. Where both have a value, that of `top` is used."""
    merged = dict(base)
    for key, value in top.items():
        merged[key] = _merge_values(merged.get(key), value)
    return merged


def _merge_values(base: Any, top: Any) -> Any:
    """Return the result of merging the value `top` into the value `base`.

    Two tables are merged key by key. A table whose keys are all indices of a list is merged into those entries of the
    list. In every other case `top` replaces `base`.
    """
    if isinstance(top, dict) and isinstance(base, dict):
        return merge_documents(base, top)
    if isinstance(top, dict) and isinstance(base, list) and top and set(top) <= set(map(str, range(len(base)))):
        return [_merge_values(entry, top[str(n)]) if str(n) in top else entry for n, entry in enumerate(base)]
    return top


def parse_overrides(assignments: Iterable[str]) -> Document:
    """Parse `KEY=VALUE` assignments into a dictionary. A value that is not valid TOML is taken as a string."""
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


def apply_overrides(document: Document, overrides: Document) -> Document:
    """Return a copy of the document in which each dotted key of `overrides` is set to its value.

    A number in a key indexes a list, as in `faults.0.at_s`. Setting `mission` removes `path`.
    """
    result = copy.deepcopy(document)
    for key, value in overrides.items():
        *parents, last = key.split(".")
        node: Any = result
        for part in parents:
            subscript = _key_or_index(node, part, key)
            if isinstance(node, dict) and isinstance(node.get(subscript), str):
                node[subscript] = {"based_on": node[subscript]}  # The string names a preset, which the table extends.
            node = node.setdefault(subscript, {}) if isinstance(node, dict) else node[subscript]
        node[_key_or_index(node, last, key)] = copy.deepcopy(value)
    if "mission" in overrides:
        result.pop("path", None)
    return result


def _key_or_index(node: Any, part: str, key: str) -> Any:
    """Return the table key (in any letter case) or the list index that `part` of the dotted `key` selects in `node`."""
    if isinstance(node, dict):
        return next((existing_key for existing_key in node if existing_key.lower() == part.lower()), part)
    if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
        return int(part)
    raise InputError(f"{key}: there is no table or list entry {part!r} there; check the key")
