"""TOML for people to read."""

import re

import tomli_w

from ctrl_core.files.schema import Document


def toml_text(document: Document) -> str:
    """Each array of numbers is on one line."""

    def joined(array: re.Match[str]) -> str:
        return f"[{', '.join(array[1].replace(',', ' ').split())}]"

    return re.sub(r"\[\n((?: +[-+.\w]+,\n)+) *\]", joined, tomli_w.dumps(document))
