"""The manual's examples run, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path

import pytest

from ctrl_core.files.schema import validate
from ctrl_core.files.toml import merge_documents
from hil.definitions.campaign import Campaign, load_cases
from hil.definitions.scenario import parse_scenario

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), flags=re.DOTALL)


def test_the_script(capsys):
    exec(blocks("architecture.md", "python")[0], {})
    assert capsys.readouterr().out.endswith(" 0.5 False\n")


def test_the_new_sensor():
    exec(blocks("devices.md", "python")[0], module := {})
    assert module["Gauge"]().feed(b"noise" + module["encode"](module["Depth"](4.25))) == [module["Depth"](4.25)]


@pytest.mark.parametrize(
    "page", ["autopilots.md", "bench.md", "control-law.md", "devices.md", "files.md", "navigation.md", "safety.md"]
)
def test_the_scenario_fragments(page):
    smallest = tomllib.loads(blocks("files.md", "toml")[0])
    for fragment in map(tomllib.loads, blocks(page, "toml")):
        vehicle = {"vehicle": "remus100"} if "outputs" in fragment else {}
        assert parse_scenario(merge_documents(smallest, fragment | vehicle), page).config.mission.curve.length_m > 1800


def test_the_mission():
    mission = parse_scenario(tomllib.loads(blocks("missions.md", "toml")[0]), "missions.md")
    assert [step.do for step in mission.config.mission.steps] == ["goto", "survey", "fix", "loiter"]


def test_the_campaign(tmp_path):
    (tmp_path / "c.toml").write_text(blocks("campaigns.md", "toml")[0])
    campaign = validate(Campaign, load_cases(tmp_path / "c.toml", {}), "c.toml")
    assert (campaign.rows, campaign.scenario_of(79, tmp_path).config.mission.speed_mps) == (80, 4)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / (target or page.name)
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
