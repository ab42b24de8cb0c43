"""`hil` with real processes. Nothing here is judged on wall-clock time."""

import json
import os
import signal
import socket
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from flying import scenario
from processes import PATIENT, PATIENT_FLAGS, started, wait_for

from ctrl_core import InputError
from firmware_host.recording.reader import read_recording
from hil.runners.bench import run_bench, run_process_pair, validate_for_bench
from hil.runners.replay import replay
from hil.scoring.durations import DurationHistogram, TickTiming
from hil.scoring.timing import drop_ticks_after_plant_end, timing_checks


def bench(folder, pace=None, **changes):
    folder.mkdir(exist_ok=True)
    return run_bench(scenario(**changes), "test", folder, pace, lambda _: None)


def under_way(folder):
    return read_recording(folder).ticks["mission_s"].max(initial=0) > 0.5


def children(pid):
    """The plant, then the controller."""
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def test_the_lane_changes_overshoot_in_lockstep(tmp_path):
    summary, _ = bench(tmp_path, duration_s=1250)  # the overshoot is over by then
    assert summary["passed"]
    assert summary["tracking"]["overshoot_m"] == pytest.approx(0.197, abs=0.15)


@pytest.mark.parametrize(
    "wiring",
    [
        {"serial__dvl": {"device": "waterlinked-json", "port": "tcp:127.0.0.1:1"}},
        {"link": "mavlink", "mavlink__port": "udp:127.0.0.1:1"},
    ],
    ids=["serial and tcp", "udp"],
)
def test_lockstep_repeats_to_the_bit(tmp_path, wiring):
    port = "mavlink" if "link" in wiring else "depth"
    faults = [{"kind": "unplug", "target": port, "at_s": 3, "for_s": 0.2}, {"kind": "stall", "at_s": 8, "for_s": 0.4}]
    (_, first), (_, second) = (
        bench(tmp_path / name, sensors="realistic", duration_s=15, faults=faults, **wiring) for name in "ab"
    )
    assert first.truth.tobytes() == second.truth.tobytes()
    assert np.array_equal(first.ticks["plane_rad"], second.ticks["plane_rad"])
    assert first.truth["time_s"][-1] == pytest.approx(15, abs=0.06)
    assert first.ticks["mode"][-1] == 1


@pytest.mark.parametrize("link", ["serial", "mavlink"])
def test_a_wall_clock_run_replays_to_the_bit(tmp_path, link):
    summary, recording = bench(tmp_path, 3.0, link=link, sensors="realistic", duration_s=5, **PATIENT)
    assert summary["outcome"] == "duration"
    assert 0 < summary["timing"]["latency_us"]["p50"] <= summary["timing"]["latency_us"]["max"]
    same, other = replay(tmp_path, {}), replay(tmp_path, {"controller.guidance.approach_m": 100})
    assert (same["identical"], same["ticks"]) == (True, len(recording.ticks))
    assert (other["identical"], other["max_plane_difference_deg"] > 0, other["writes_differing"] > 0) == (
        False,
        True,
        True,
    )


def test_the_command_leaves_its_results_and_fails_a_broken_budget(planesman, tmp_path):
    flags = "--set", "path.control_points=[[0,0,50],[20,0,50]]", "--set", "timing.latency_p99_us=0.001"
    result = planesman("hil", "lane-change", *flags, "--json", "--out", "run", "--junit", "ci/junit.xml")
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["outcome"], summary["passed"]) == (1, "completed", False)
    assert summary == json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["shutdown"]["centred_by"] == "controller"
    assert (tmp_path / "run/report.html").read_text().count("<svg") == 2
    cases = ElementTree.parse(tmp_path / "ci/junit.xml").iter("testcase")
    assert [case.get("name") for case in cases if len(case)] == ["latency p99 µs"]


@pytest.mark.parametrize(
    ("victim", "number", "outcome", "centred_by"),
    [
        ("bench", signal.SIGINT, "interrupted", "controller"),
        ("controller", signal.SIGKILL, "controller_died", "time-out"),
        ("plant", signal.SIGKILL, "plant_died", None),
    ],
)
def test_when_one_ends_all_end_and_the_recording_is_whole(tmp_path, victim, number, outcome, centred_by):
    with started(tmp_path, "hil", "lane-change", "--pace", 1, "--out", "run", "--json", *PATIENT_FLAGS) as hil:
        wait_for(lambda: under_way(tmp_path / "run"))
        pids = dict(zip(("plant", "controller", "bench"), [*children(hil.pid), hil.pid], strict=True))
        os.kill(pids[victim], number)
        summary = json.loads(hil.communicate(timeout=120)[0])
    assert (hil.returncode, summary["outcome"]) == (1, outcome)
    assert (summary["shutdown"] or {}).get("centred_by") == centred_by
    assert not any(Path(f"/proc/{pid}").exists() for pid in pids.values())
    assert read_recording(tmp_path / "run").complete
    if centred_by:
        assert (summary["shutdown"]["planes_deg"], summary["shutdown"]["propeller_rps"]) == (5 * [0], 0.01)


def test_a_stopped_controller_is_covered_from_below_and_does_not_resume_on_old_data(tmp_path):
    stall = {"kind": "stall", "at_s": 2, "for_s": 5}
    summary, recording = bench(
        tmp_path, 2.0, faults=[stall], duration_s=12, path__control_points=[[0, 0, 50], [500, 0, 90]]
    )
    truth, ticks = recording.truth, recording.ticks
    resumed = np.diff(ticks["time_s"]).argmax() + 1
    assert (summary["outcome"], len(summary["actuator_timeouts_s"])) == ("duration", 1)
    assert np.abs(ticks["plane_rad"][resumed - 1]).max() > 0.1
    # It steers again only when fresh data have come for a second.
    waiting = ticks[resumed:][ticks["time_s"][resumed:] < ticks["time_s"][resumed] + 1]
    assert not waiting["plane_rad"].any() and not waiting["propeller_rps"].any() and ticks["propeller_rps"][-1] > 0
    assert truth["propeller_rps"][(truth["time_s"] > 6) & (truth["time_s"] < 8)].max() == pytest.approx(0.01)


def test_two_boards_and_the_service_protocol(planesman, tmp_path):
    names = ("imu", "dvl", "depth", "servos")
    ours, theirs = ([f"--port={name}={prefix}{tmp_path / name}" for name in names] for prefix in ("", "pty:"))
    short = "--set=path.control_points=[[0,0,50],[6,0,50]]"
    with (
        started(tmp_path, "plant", "lane-change", short, *theirs) as plant,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        wait_for((tmp_path / "servos").exists)
        systemd.bind(str(tmp_path / "notify"))
        environment = {**os.environ, "NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "3000000"}
        with started(
            tmp_path,
            "run",
            "lane-change",
            short,
            "--start",
            "--out",
            "boat",
            *ours,
            *PATIENT_FLAGS,
            env=environment,
            stderr=subprocess.PIPE,
        ) as run:
            said = run.communicate(timeout=90)[1]
        assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
        result = json.loads(plant.communicate(timeout=90)[0])
    assert (run.returncode, plant.returncode) == (0, 0)
    assert "mode stop, because of end_of_path" in said
    assert "\x1b" not in said
    assert (result["latency_us"]["p50"] > 0, result["shutdown"]["centred_by"]) == (True, "controller")
    assert planesman("report", "boat").returncode == 0
    assert "has no true state" in (tmp_path / "boat/report.html").read_text()


def test_the_dockside_test_moves_nothing_without_consent_and_never_the_propeller(tmp_path):
    quick = [
        "--set=vehicle=remus100",
        "--set=controller.preset=extended",
        "--set=link=mavlink",
        "--set=controller.period_s=0.05",
    ]

    def doctor(answer):
        port = f"--port=mavlink={tmp_path / 'link'}"
        with started(
            tmp_path, "doctor", "lane-change", *quick, port, "--seconds=0.5", "--move-planes", "--json"
        ) as process:
            return {
                finding["name"]: finding
                for finding in json.loads(process.communicate(answer, timeout=120)[0])["findings"]
            }

    with started(tmp_path, "plant", "lane-change", *quick, f"--port=mavlink=pty:{tmp_path / 'link'}") as plant:
        wait_for((tmp_path / "link").exists)
        refused, moved = doctor("yes\n"), doctor("move planes\n")
        plant.terminate()
        result = json.loads(plant.communicate(timeout=60)[0])
    assert (refused["autopilot set-up"]["passed"], refused["planes"]["found"]) == (
        True,
        "not moved, for want of consent",
    )
    assert moved["planes"]["passed"]
    assert (result["sim_time_s"], any(result["shutdown"]["planes_deg"])) == (0, False)


@pytest.mark.parametrize(
    ("latency_ms", "missed", "failed"), [(49, 1, []), (51, 1, ["latency p99 µs"]), (49, 2, ["deadline misses %"])]
)
def test_budgets_from_both_sides(latency_ms, missed, failed):
    ticks = np.zeros(100, [(name, "i8") for name in ("mission_s", "woke_ns", "missed", "compute_ns")])
    ticks["mission_s"], ticks["woke_ns"], ticks["missed"][50] = 1, np.arange(100) * 50_000_000, missed
    timed, latencies = TickTiming(50_000_000, 1.0), DurationHistogram()
    for block in np.split(ticks, 2):
        timed.add(block)
    latencies.add(np.full(100, latency_ms * 10**6))
    timing = timed.summary(latencies)
    assert [check["name"] for check in timing_checks(timing, scenario(), 1.0) if not check["passed"]] == failed


def test_backstop_ticks_after_the_plant_has_ended_are_not_timed():
    rows = [(9.9, 5, 0), (10.01, -5, 0), (10.1, 5, 0), (10.3, 5, 2)]
    ticks = np.array(rows, [("mission_s", float), ("timer_late_ns", int), ("missed", int)])
    assert drop_ticks_after_plant_end(ticks, 10.0)["mission_s"].tolist() == [9.9, 10.01, 10.3]


def test_the_verdict_does_not_suffer_from_a_cap_on_the_recording(tmp_path):
    changes = {"vehicle": "remus100", "controller": {"preset": "extended"}, "speed_mps": 1.5, "duration_s": 25}
    summary, recording = bench(tmp_path, recording__max_mb=1, **changes)
    assert (summary["passed"], recording.complete) == (True, True)
    assert (tmp_path / "recording.mcap").stat().st_size > 1e6


def test_an_imu_that_its_line_cannot_carry_is_refused():
    changes = {"sensors": "realistic", "controller__period_s": 0.005, "serial__imu__device": "xsens"}
    with pytest.raises(InputError, match=r"serial\.imu\.baud: xsens at 200 Hz"):
        validate_for_bench(scenario(**changes))
    validate_for_bench(scenario(**changes, serial__imu__baud=230_400))


@pytest.mark.parametrize("link", ["serial", "mavlink"])
def test_a_mission_with_a_fix_from_launch_to_recovery(tmp_path, link):
    steps = [{"do": "goto", "to_m": [25, 0, 2]}, {"do": "fix"}, {"do": "surface"}]
    launch = {"position_m": [-15, 0], "heading_deg": 0}
    summary, _ = bench(
        tmp_path, name="survey", link=link, mission=steps, plant__launch=launch, controller__period_s=0.02
    )
    assert summary["passed"] and all(step["completed"] for step in summary["steps"]), summary["checks"]


@pytest.mark.parametrize("pace", [None, 1.0], ids=["lockstep", "paced"])
def test_a_controller_that_dies_before_it_speaks_is_not_waited_for(tmp_path, pace):
    ending = run_process_pair(scenario(), tmp_path, pace, lambda _: None, lambda _: ["sh", "-c", "exit 3"])
    assert ending == "controller_died"
    assert json.loads((tmp_path / "plant.json").read_text())["outcome"] == "controller_ended"
