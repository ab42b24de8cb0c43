"""Builds the parts of an HTML page, and writes the page. Every function here escapes the text that it is given."""

import base64
import io
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from ctrl_core.files.schema import FORMAT
from hil.scoring.results import format_value

if TYPE_CHECKING:  # a run's report must work without Matplotlib
    from matplotlib.figure import Figure

MAX_UNWRAPPED_CHARACTERS = 14  # a table cell of up to this many characters is kept on one line
PLOT_STYLE = {
    "axes.grid": True,
    "grid.alpha": 0.25,
    "lines.linewidth": 1.2,
    "font.size": 9.5,
}
# Forbids the page to load anything from the network.
_CONTENT_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; overflow-wrap: anywhere } h2 { font-size: 1.15rem; margin: 2rem 0 .3rem }
img { width: 100% } .table { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #dde3e9 }
.short { white-space: nowrap } .passed { color: #13733a; font-weight: 600 } .FAILED { color: #b3261e; font-weight: 600 }
"""


def plot_style() -> AbstractContextManager[None]:
    """Return a context in which Matplotlib draws in the reports' style."""
    from matplotlib import rc_context

    return rc_context(PLOT_STYLE)  # type: ignore[arg-type]


def escape_plot_text(text: str) -> str:
    """Return a user's text in a form that Matplotlib shows literally.

    A dollar sign would start mathematical notation, and a leading underscore would hide the text from a legend.
    """
    return " " + text.replace("$", r"\$")


def heading(text: str) -> str:
    """Return the text as an HTML section heading."""
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str) -> str:
    """Return the text as an HTML paragraph."""
    return f"<p>{escape(text)}</p>"


def bullet_list(texts: Iterable[str], css_class: str) -> str:
    """Return the texts as an HTML list, or an empty string if there are none."""
    entries = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return entries and f'<ul class="{css_class}">{entries}</ul>'


def collapsible_section(title: str, markup: str) -> str:
    """Return an HTML section that shows only its title until it is clicked.

    `markup` is not escaped. It must come from another function of this module.
    """
    return f"<details><summary>{escape(title)}</summary>{markup}</details>"


def verdict_word(passed: bool) -> str:
    """Return the word for a pass or a failure, which `table` shows in green or red."""
    return "passed" if passed else "FAILED"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return an HTML table with these column headers and rows."""

    def cell(value: object) -> str:
        """Return a value as a table cell, which is empty for None."""
        verdict_class = f' class="{value}"' if value in ("passed", "FAILED") else ""
        text = "" if value is None else format_value(value)
        length_class = " class=short" if len(text) <= MAX_UNWRAPPED_CHARACTERS else ""
        return f"<td{verdict_class or length_class}>{escape(text)}</td>"

    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return f'<div class="table"><table><tr>{head}</tr>{body}</table></div>'


def embedded_image(title: str, figure: "Figure") -> str:
    """Return an HTML image with the Matplotlib figure embedded as a PNG. `title` is its alternative text."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{escape(title)}" src="{source}">'


def is_planesman_page(path: Path) -> bool:
    """Return whether the file is an HTML page that planesman wrote."""
    with path.open("rb") as file:
        return b'<meta name="planesman-format"' in file.read(1000)


def write_page(path: Path, title: str, parts: Iterable[str]) -> None:
    """Write a self-contained HTML page: the title, and then `parts`, which are markup and are not escaped."""
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta name="planesman-format" content="{FORMAT}">'
        f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_SECURITY_POLICY}">'
        f"<title>{escape(title)}</title><style>{_CSS}</style>"
    )
    path.write_text("\n".join([head, f"<h1>{escape(title)}</h1>", *parts, "</html>\n"]), encoding="utf-8")
