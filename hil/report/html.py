"""The pieces of a page. Every function here escapes the text that it is given."""

import base64
import io
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from ctrl_core.files.schema import FORMAT
from hil.scoring.results import shown

if TYPE_CHECKING:  # a run's report needs no extra
    from matplotlib.figure import Figure

SHORT_CELL = 14  # characters, which are kept on one line
STYLE = {
    "axes.grid": True,
    "grid.alpha": 0.25,
    "lines.linewidth": 1.2,
    "font.size": 9.5,
}
_OFFLINE = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; overflow-wrap: anywhere } h2 { font-size: 1.15rem; margin: 2rem 0 .3rem }
img { width: 100% } .table { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #dde3e9 }
.short { white-space: nowrap } .passed { color: #13733a; font-weight: 600 } .FAILED { color: #b3261e; font-weight: 600 }
"""


def styled() -> AbstractContextManager[None]:
    from matplotlib import rc_context

    return rc_context(STYLE)  # type: ignore[arg-type]


def plain(text: str) -> str:
    """Users' text for a plot: a dollar starts no mathematics, and an underscore does not hide it from a legend."""
    return " " + text.replace("$", r"\$")


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def items(texts: Iterable[str], kind: str) -> str:
    entries = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return entries and f'<ul class="{kind}">{entries}</ul>'


def folded(title: str, part: str) -> str:
    """`part` is markup, from another of these functions."""
    return f"<details><summary>{escape(title)}</summary>{part}</details>"


def verdict(passed: bool) -> str:
    return "passed" if passed else "FAILED"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def cell(value: object) -> str:
        mark = f' class="{value}"' if value in ("passed", "FAILED") else ""
        text = "" if value is None else shown(value)
        return f"<td{mark or (' class=short' if len(text) <= SHORT_CELL else '')}>{escape(text)}</td>"

    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return f'<div class="table"><table><tr>{head}</tr>{body}</table></div>'


def picture(title: str, figure: "Figure") -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{escape(title)}" src="{source}">'


def is_our_page(path: Path) -> bool:
    with path.open("rb") as file:
        return b'<meta name="planesman-format"' in file.read(1000)


def write_page(path: Path, title: str, parts: Iterable[str]) -> None:
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta name="planesman-format" content="{FORMAT}">'
        f'<meta http-equiv="Content-Security-Policy" content="{_OFFLINE}">'
        f"<title>{escape(title)}</title><style>{_CSS}</style>"
    )
    path.write_text("\n".join([head, f"<h1>{escape(title)}</h1>", *parts, "</html>\n"]), encoding="utf-8")
