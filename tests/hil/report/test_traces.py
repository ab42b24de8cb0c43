"""What a report plots: that it is right, keeps its peaks, and takes no more room for a longer run."""

import contextlib
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from scipy.spatial.transform import Rotation

from firmware_host.recording import layout
from firmware_host.recording.reader import read_recording
from firmware_host.recording.writer import RecordingWriter
from hil.report import page, timeline
from hil.report.decimation import MinMaxDecimator
from hil.report.export import export_tracks
from hil.report.runs import Run
from hil.report.traces import Traces

EAST = [[0, 0, 50], [0, 900, 50], [300, 1800, 30]]


@pytest.mark.parametrize(("rows", "blocks"), [(1, 1), (999, 7), (100_003, 1), (100_003, 311)])
def test_thinning_keeps_every_lone_peak_near_its_time(rows, blocks):
    times, values = np.arange(rows, dtype=float), np.zeros(rows)
    values[1::2] = np.nan
    peaks = {row: (-1) ** number * (number + 1.0) for number, row in enumerate([*range(0, rows - 1, 9973), rows - 1])}
    values[list(peaks)] = list(peaks.values())
    decimator = MinMaxDecimator(2000)
    for block in np.array_split(np.arange(rows), blocks):
        decimator.add({"time": times[block], "value": values[block]})
    time, value = decimator.columns().values()
    assert min(rows, 500) <= len(time) <= 1002
    assert (time[0], time[-1], (np.diff(time) > 0).all()) == (0, rows - 1, True)
    assert all(abs(time[value == peak][0] - row) < decimator.group_size for row, peak in peaks.items())


def test_the_lines_agree_with_the_scorer_and_with_scipy(recorded):
    run = recorded(path__control_points=EAST, sensors="realistic", duration_s=400)
    traces, truth = Traces(run, 5000), run.recording.truth
    states, tracking = traces.tables["states"], run.summary["tracking"]
    assert len(states["time"]) < len(truth) / 20
    assert np.nanmax(states["cross_track"]) == pytest.approx(tracking["max_cross_track_m"], abs=0.005)
    assert np.nanmax(traces.tables["ticks"]["control_error"]) == pytest.approx(tracking["max_control_error_m"])
    assert states["navigation_error"].max() == pytest.approx(
        run.summary["navigation"]["max_horizontal_error_m"], rel=0.01
    )
    angles = Rotation.from_quat(np.roll(truth["attitude"], -1, axis=1)).as_euler("ZYX", degrees=True)
    for name, values in zip(("heading", "pitch", "roll"), angles.T, strict=True):
        assert (states[name].min(), states[name].max()) == pytest.approx((values.min(), values.max()))


def test_the_exported_tracks_end_where_the_run_did(recorded, tmp_path):
    run = recorded(path__control_points=EAST, duration_s=300, origin={"latitude_deg": 60, "longitude_deg": 5})
    written = export_tracks(Path(run.summary["folder"]), run.recording, tmp_path)
    lines = {
        f["properties"]["name"]: f["geometry"]["coordinates"] for f in json.loads(written[0].read_text())["features"]
    }
    north, east, depth = run.summary["end_m"]
    end = Geodesic.WGS84.Direct(60, 5, np.degrees(np.arctan2(east, north)), np.hypot(north, east))
    assert list(lines) == ["flown", "navigated", "planned"]
    for name in ("flown", "navigated"):
        assert lines[name][-1][:2] == pytest.approx([end["lon2"], end["lat2"]], abs=1e-5)
        assert (lines[name][-1][2], len(lines[name]) < 100) == (pytest.approx(-depth, abs=0.05), True)


def test_a_longer_run_takes_no_more_memory_nor_a_larger_page(recorded, tmp_path, monkeypatch):
    """In small: bench/test_memory.py measures the commands themselves."""
    monkeypatch.setattr(page, "MAX_VALUES", 20_000)
    peaks, sizes = [], []
    for duration_s in (600, 1700):
        run = recorded(duration_s=duration_s)
        tracemalloc.start()
        page.write_report([run], tmp_path / "report.html")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        sizes.append((tmp_path / "report.html").stat().st_size)
    assert peaks[1] < 1.2 * peaks[0]
    assert max(sizes) < 20_000 * 16 / 3 + 60_000


def test_an_uploaded_mission_is_the_one_shown(recorded, tmp_path):
    flown = recorded(duration_s=60).recording
    upload = {"mission": [{"do": "goto", "to_m": [900, 0, 40]}]}
    fence = {"failsafes.fence": {"centre_m": [0, 0], "radius_m": 5000}}
    with contextlib.closing(
        RecordingWriter(tmp_path / "boat.mcap", flown.header | {"source": "run", "pace": 1})
    ) as log:
        log.add_json("/event", 0, {"kind": "mode", "mode": "follow", "reason": "operator", "mission_s": 0})
        for time_s, settings in ((20, upload), (40, fence)):
            log.add_json("/event", time_s * 10**9, {"kind": "mission", "settings": json.dumps(settings)})
        ticks = np.zeros(len(flown.ticks), layout.TICK_DTYPE)
        ticks[list(flown.ticks.dtype.names)] = flown.ticks
        log.add_records("/tick", ticks)
    traces = Traces(Run.from_recording(tmp_path / "boat.mcap", read_recording(tmp_path / "boat.mcap")), 50_000)
    table = traces.tables["ticks"]
    assert (traces.path_m[-1].tolist(), traces.run.scenario.config.mission.limits.fence.radius_m) == (
        pytest.approx([900, 0, 40]),
        5000,
    )
    assert table["time"][np.isfinite(table["path_depth"])][0] == pytest.approx(20, abs=0.2)
    assert [(round(span.start_s), span.text) for span in timeline.step_spans(traces)] == [
        (20, "mission.0 goto, unfinished")
    ]
