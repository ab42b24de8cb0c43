"""Real summaries and events have exactly the keys and the value types that are declared for them."""

import json
from pathlib import Path
from types import UnionType
from typing import Literal, Union, get_args, get_origin, get_type_hints, is_typeddict

import pytest
from flying import fly, scenario

from ctrl_core.onboard.events import Event
from firmware_host.recording.reader import read_recording
from hil.campaign.rows import METRIC_COLUMNS, RECOVERY_COLUMNS
from hil.campaign.summary import CampaignSummary
from hil.latency.compare import DelaySamples
from hil.latency.summary import LinkLatency
from hil.report.overview import _METRIC_KEYS as REPORTED_FIGURES
from hil.runners.bench import run_bench
from hil.runners.replay import ReplaySummary, replay
from hil.scoring.results import read_summary, save_summary
from hil.scoring.summary import Summary

FORMATS = Path(__file__).parents[2] / "formats"
REMUS = {"vehicle": "remus100", "speed_mps": 1.5, "controller__preset": "extended", "controller__period_s": 0.02}
SILENT_DVL = {"kind": "dropout", "target": "dvl", "at_s": 5, "for_s": 6}
STEPS = [{"do": "goto", "to_m": [20, 0, 3]}, {"do": "goto", "to_m": [60, 0, 3]}, {"do": "surface"}]


def mismatches(value, declared, where=""):
    """Return a line for each missing key, undeclared key and wrong type in a value that was read from JSON."""
    origin, arguments = get_origin(declared), get_args(declared)
    if origin in (Union, UnionType):
        return min((mismatches(value, member, where) for member in arguments), key=len)
    if is_typeddict(declared) and isinstance(value, dict):
        types = get_type_hints(declared)
        return [
            *(f"{where}.{key} is missing" for key in declared.__required_keys__ - value.keys()),
            *(f"{where}.{key} is not declared" for key in value.keys() - types.keys()),
            *(line for key in value if key in types for line in mismatches(value[key], types[key], f"{where}.{key}")),
        ]
    if origin in (list, dict) and isinstance(value, origin):
        items = enumerate(value) if origin is list else value.items()
        return [line for key, item in items for line in mismatches(item, arguments[-1], f"{where}.{key}")]
    if origin is Literal:
        fits = value in arguments
    else:
        fits = type(value) is declared or (declared is float and type(value) is int)
    return [] if fits else [f"{where} is {value!r}"]


def declared_keys(declared):
    """Return the dotted keys of a TypedDict and of the TypedDicts in it, without looking inside lists."""
    if get_origin(declared) in (Union, UnionType):
        return set().union(*map(declared_keys, get_args(declared)))
    types = get_type_hints(declared) if is_typeddict(declared) else {}
    return {*types, *(f"{key}.{inner}" for key in types for inner in declared_keys(types[key]))}


def present_keys(value):
    """Return the dotted keys of a dictionary and of the dictionaries in it, without looking inside lists."""
    table = value if isinstance(value, dict) else {}
    return {*table, *(f"{key}.{inner}" for key in table for inner in present_keys(table[key]))}


def through_json(value):
    return json.loads(json.dumps(value))


@pytest.fixture(scope="module")
def summaries(tmp_path_factory):
    """The summaries of runs that between them have every section."""
    line = REMUS | {"path__control_points": [[0, 0, 10], [200, 0, 10]]}
    flown = {
        "failsafe": fly(**line, faults=[SILENT_DVL], failsafes__max_mission_s=20, expect__recovery__aborted=False),
        "mission": fly(**REMUS, mission=STEPS),
        "zigzag": fly("zigzag"),
        "turn": fly("turning-circle"),
    }
    for link in ("serial", "mavlink"):
        folder = tmp_path_factory.mktemp(link)
        flown[link], _ = run_bench(scenario(duration_s=2, link=link), link, folder, None, lambda _: None)
        save_summary(folder, flown[link])
    return through_json(flown)


def test_new_summaries_fit_their_type(summaries):
    assert not mismatches(summaries, dict[str, Summary])
    kinds = {event["kind"] for summary in summaries.values() for event in summary["events"]}
    assert kinds >= {"mode", "hazard", "recovery", "step", "realtime", "autopilot", "battery", "end"}


def test_every_declared_key_is_written(summaries):
    """This covers the optional keys, which a summary can lack and still fit its type."""
    assert set().union(*map(present_keys, summaries.values())) == declared_keys(Summary)


def test_the_dotted_keys_of_campaign_rows_and_of_reports_are_declared():
    assert {*METRIC_COLUMNS, *RECOVERY_COLUMNS, *REPORTED_FIGURES.values()} <= declared_keys(Summary)


@pytest.mark.parametrize("run", sorted(FORMATS.glob("*/*run")), ids=lambda run: f"{run.parent.name}/{run.name}")
def test_stored_runs_and_their_replays_fit_their_types(run):
    events = read_recording(run).events
    assert events and not mismatches(events, list[Event])
    if run.name != "vehicle-run":  # which has no summary
        assert not mismatches(read_summary(run / "summary.json"), Summary)
    assert not mismatches(through_json(replay(run, {})), ReplaySummary)


def test_a_campaigns_summary_fits_its_type(planesman, tmp_path):
    (tmp_path / "dives.toml").write_text('format = 2\nscenario = "dive"\nruns = 2\n')
    summary = json.loads(planesman("campaign", "dives.toml", "--jobs", 1, "--json").stdout)
    assert not mismatches(summary, CampaignSummary)
    (group_type,) = get_args(get_type_hints(CampaignSummary)["groups"])
    assert present_keys(summary["groups"][0]) >= declared_keys(group_type)


def test_a_links_latency_fits_its_type():
    ticks = read_recording(FORMATS / "2/vehicle-run").ticks
    measured = DelaySamples(loop_ns=[ticks["compute_ns"]], bare_c_ns=[ticks["compute_ns"] + 1], ticks=[ticks])
    assert not mismatches(through_json(measured.link_summary()), LinkLatency)


def test_each_kind_of_mismatch_is_found():
    summary = read_summary(FORMATS / "2/run/summary.json")
    summary["tracking"]["overshot_m"] = summary["tracking"].pop("overshoot_m")
    summary["checks"][0]["passed"] = 1
    summary["events"] = [{"kind": "step", "mission_s": 1.0}]
    assert mismatches(summary, Summary) == [
        ".tracking.overshoot_m is missing",
        ".tracking.overshot_m is not declared",
        ".checks.0.passed is 1",
        ".events.0.step is missing",
    ]
