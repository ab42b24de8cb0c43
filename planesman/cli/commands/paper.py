"""`planesman paper`: reproduce the paper's experiments."""

import json
import textwrap
from typing import TYPE_CHECKING

from ctrl_core.errors import require_extra
from planesman.cli import options
from planesman.cli.imports import gc_paused

if TYPE_CHECKING:
    from hil.paper.results import Result

PAGE = "paper.html"
RESULTS = "paper.json"
LINE_WIDTH = 110


def _print_table(results: list["Result"]) -> None:
    """Print our results beside the paper's, and then the reason for each published one that we do not reproduce."""
    from hil.paper.results import COLUMN_HEADERS, table_row

    rows = [list(COLUMN_HEADERS), *map(table_row, results)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")
    for result in results:
        if result.reproduces is False:
            print(f"\n{result.name}\n{textwrap.indent(textwrap.fill(result.why, LINE_WIDTH), '  ')}")


def command(out: options.Out = None, as_json: options.AsJson = False) -> None:
    """Fly every experiment in the paper, and write one page that compares the results."""
    with gc_paused():
        from ctrl_core.files.release import RELEASE
        from ctrl_core.files.schema import FORMAT
        from firmware_host.recording.folders import new_run_folder
        from hil.paper.flights import FLIGHT_COUNT, fly_all
        from hil.paper.results import compare_with_paper
        from planesman.cli.progress import progress_bar

    require_extra("matplotlib", "plot", "paper")
    from hil.paper.page import write_paper_page

    folder = new_run_folder(out, "paper")
    with progress_bar("paper", FLIGHT_COUNT) as progress:
        flights = fly_all(progress)
    results = compare_with_paper(flights)
    write_paper_page(folder / PAGE, flights, results)
    header = {"format": FORMAT, "version": RELEASE, "page": str(folder / PAGE)}
    text = json.dumps(header | {"results": [result._asdict() for result in results]}, indent=2)
    (folder / RESULTS).write_text(text + "\n", encoding="utf-8")
    if as_json:
        print(text)
    else:
        _print_table(results)
        print(f"\nThe figures: {folder / PAGE}")
