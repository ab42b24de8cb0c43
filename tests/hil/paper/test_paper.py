import json
import re
from pathlib import Path

import pytest

from hil.paper.results import Result, table_row
from planesman.cli.commands.paper import command

NUMBER = r"-?\d+\.?\d*"


def test_the_results_the_page_and_the_manual(tmp_path, capsys):
    command(tmp_path, as_json=True)
    account = json.loads(capsys.readouterr().out)
    results = [Result(**result) for result in account["results"]]
    # From a separate implementation of the law and the model.
    overshoots = [result.here for result in results if result.name.endswith("overshoot")]
    assert overshoots == pytest.approx([0.336, 0.013, 0.043, 0, 2.935, 0.197], abs=0.005)
    missed = {result.published: result for result in results if result.reproduces is False}
    assert list(missed) == [19.9, 0.61, 0, 1000]
    assert 0 < missed[19.9].here < 2 and "0.78 m" in missed[0.61].why
    # Half the density, the length squared, the speed squared, and the model's Z uu between its depths.
    assert missed[1000].here == pytest.approx(0.5 * 1025 * 70.2**2 * 2.11**2 * 1.317e-3 / 1e3, rel=0.03)

    page = Path(account["page"]).read_text()
    assert page.count("data:image/png") == len({result.experiment for result in results}) == 6
    assert "6 of 10 published results reproduce" in page

    manual = (Path(__file__).parents[3] / "docs/paper.md").read_text().replace("\\|", "|")
    for name, *cells in map(table_row, results):
        (row,) = re.findall(rf"^\| {re.escape(name)} \|(.*)", manual, flags=re.MULTILINE)
        stated, found = ([float(n) for n in re.findall(NUMBER, text)] for text in (row, " ".join(cells)))
        assert stated == pytest.approx(found, rel=0.02, abs=0.002), name
