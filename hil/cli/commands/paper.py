"""planesman paper"""

import json
import textwrap

from ctrl_core.errors import require_extra
from ctrl_core.files.release import RELEASE
from ctrl_core.files.schema import FORMAT
from firmware_host.recording.folders import new_run_folder
from hil.cli.options import AsJson, Out
from hil.cli.progress import counting_bar
from hil.paper.flights import COUNT, fly_all
from hil.paper.results import HEADINGS, Result, cells_of, results_of

PAGE, RESULTS = "paper.html", "paper.json"
LINE_WIDTH = 110


def _print_table(results: list[Result]) -> None:
    rows = [list(HEADINGS), *map(cells_of, results)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")
    for result in results:
        if result.reproduces is False:
            print(f"\n{result.name}\n{textwrap.indent(textwrap.fill(result.why, LINE_WIDTH), '  ')}")


def command(out: Out = None, as_json: AsJson = False) -> None:
    """Fly every experiment in the paper, and write one page that compares the results."""
    require_extra("matplotlib", "plot", "paper")
    from hil.paper.page import write_paper_page

    folder = new_run_folder(out, "paper")
    with counting_bar("paper", COUNT) as progress:
        flights = fly_all(progress)
    results = results_of(flights)
    write_paper_page(folder / PAGE, flights, results)
    account = {"format": FORMAT, "version": RELEASE, "page": str(folder / PAGE)}
    text = json.dumps(account | {"results": [result._asdict() for result in results]}, indent=2)
    (folder / RESULTS).write_text(text + "\n", encoding="utf-8")
    if as_json:
        print(text)
    else:
        _print_table(results)
        print(f"\nThe figures: {folder / PAGE}")
