"""Formatting of settings as TOML that is easy to read."""

import re

import tomli_w

from ctrl_core.files.schema import Document


def format_toml(document: Document) -> str:
    """Return the document as TOML text, with each array of numbers on one line."""

    def on_one_line(array: re.Match[str]) -> str:
        return f"[{', '.join(array[1].replace(',', ' ').split())}]"

    return re.sub(r"\[\n((?: +[-+.\w]+,\n)+) *\]", on_one_line, tomli_w.dumps(document))
