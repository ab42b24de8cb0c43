import errno
import json
import os
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from flying import FedKernel
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory

from ctrl_core import InputError
from ctrl_core.onboard.loop import Timing
from firmware_host.recording import journal, layout, recorder
from firmware_host.recording.folders import delete_oldest_parts, new_run_folder
from firmware_host.recording.reader import read_recording
from firmware_host.recording.writer import RecordingWriter


class Said(list):
    print_line = list.append


def tick(number):
    record = np.zeros(1, layout.TICK_DTYPE)
    record["time_s"], record["plane_rad"], record["missed"] = number, np.random.default_rng(number).normal(size=16), 7
    return journal.TICK, 0, number, number * 10**9, record.tobytes()


def record(folder, ticks, max_bytes=None, close=True):
    parts = recorder.RotatingWriter(folder, {"source": "run"}, max_bytes, Said())
    for number in range(ticks):
        parts.add(*tick(number))
        if number % 20 == 19:
            parts.flush()
    parts.flush(last=close)
    return parts


def test_stock_readers_decode_it_from_its_own_schemas(tmp_path):
    parts = record(tmp_path, 3, close=False)
    parts.add(journal.RECEIVED, 2, 3, 5 * 10**9, b"$ISDPT")
    parts.add(journal.EVENT, 0, 3, 6 * 10**9, b'{"kind": "end"}')
    parts.flush(last=True)
    with (tmp_path / "recording.mcap").open("rb") as file:
        reader = make_reader(file, decoder_factories=[DecoderFactory()])
        *_, last, received = (message for *_, message in reader.iter_decoded_messages(topics=["/tick", "/received"]))
        (config, event) = (
            json.loads(message.data) for *_, message in reader.iter_messages(topics=["/config", "/event"])
        )
    assert (last.time_s, last.missed, list(last.plane_rad)) == (2, 7, np.random.default_rng(2).normal(size=16).tolist())
    assert (received.port, bytes(received.data)) == (2, b"$ISDPT")
    assert (config["format"], event) == (2, {"kind": "end"})


@pytest.mark.parametrize("lost_bytes", [0, 1, 500, 5000])
def test_a_file_cut_short_opens(tmp_path, lost_bytes):
    record(tmp_path, 200, close=False)
    os.truncate(path := tmp_path / "recording.mcap", path.stat().st_size - lost_bytes)
    recording = read_recording(tmp_path)
    assert not recording.complete
    assert len(recording.ticks) >= (160 if lost_bytes else 200)
    assert recording.ticks["time_s"].tolist() == list(range(len(recording.ticks)))


@pytest.mark.parametrize("content", [b"", b"not a recording at all"])
def test_something_else_is_refused(tmp_path, content):
    (tmp_path / "recording.mcap").write_bytes(content)
    with pytest.raises(InputError, match="not a planesman recording"):
        read_recording(tmp_path)


def test_a_later_format_is_refused(tmp_path):
    RecordingWriter(tmp_path / "recording.mcap", {"format": 3}).close()
    with pytest.raises(InputError, match="upgrade planesman"):
        read_recording(tmp_path)


def test_a_full_disk_costs_counted_records_and_recording_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "RETRY_S", 0)
    with monkeypatch.context() as full:
        real_open = Path.open
        full.setattr(
            Path,
            "open",
            lambda path, *how, **more: (
                real_open(Path("/dev/full"), "wb") if how == ("xb",) else real_open(path, *how, **more)
            ),
        )
        parts = record(tmp_path, 40, close=False)
    parts.add(*tick(40))
    parts.flush(last=True)
    recording = read_recording(tmp_path)
    assert os.strerror(errno.ENOSPC) in parts._display[0]
    assert (recording.events[0]["count"], recording.ticks["time_s"].tolist(), recording.complete) == (40, [40], False)


@pytest.mark.parametrize("reader_gone", [False, True])
def test_a_stuck_recorder_never_blocks_the_loop_nor_fills_its_memory(reader_gone):
    reading, writing = os.pipe()
    fed = FedKernel()
    log = journal.Journal(writing, fed.out)
    if reader_gone:
        os.close(reading)
    tracemalloc.start()
    for _ in range(30_000):
        log.log_tick(Timing(0, 0, 0, 0, 0, 0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    log.close(timeout_s=0)
    assert log.dropped > 20_000
    assert peak < 1.3 * journal.MAX_BACKLOG


def test_rotation_keeps_under_the_cap_and_keeps_the_newest(tmp_path):
    record(folder := new_run_folder(None, "boat", tmp_path), 3000, max_bytes=100_000)
    assert 50_000 < sum(path.stat().st_size for path in folder.iterdir()) <= 100_000
    times = read_recording(folder).ticks["time_s"]
    assert times.tolist() == list(range(int(times[0]), 3000))


def test_rotation_deletes_nothing_but_old_vehicle_recordings(tmp_path):
    names = [
        "boat-20260101-000000/recording.mcap",
        "kept/recording.mcap",
        "lane-20260101-000000/recording.mcap",
        "lane-20260101-000000/summary.json",
    ]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(bytes(100))
    delete_oldest_parts(new_run_folder(None, "boat", tmp_path), 10)
    assert [(tmp_path / name).exists() for name in names] == [False, True, True, True]


def test_a_run_folder_is_never_reused(tmp_path):
    assert new_run_folder(None, "a", tmp_path) != new_run_folder(None, "a", tmp_path)
    with pytest.raises(InputError, match="already there"):
        new_run_folder(tmp_path, "a")


def test_a_long_recording_goes_on_in_parts_so_that_its_index_stays_small(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "MAX_FLUSHES", 2)
    record(tmp_path, 110)
    recording = read_recording(tmp_path)
    assert (len(list(tmp_path.glob("*.mcap"))), recording.complete) == (3, True)
    assert recording.ticks["time_s"].tolist() == list(range(110))


@pytest.mark.parametrize("tail", [b"", bytes(4096), b"\x06" + 4000 * b"\xff"], ids=["bare", "zeros", "noise"])
def test_a_power_cut_keeps_all_up_to_the_last_flush(tmp_path, monkeypatch, tail):
    kept = {}  # what the disk has promised to keep
    monkeypatch.setattr(os, "fsync", lambda file: kept.update({os.fstat(file).st_ino: os.fstat(file).st_size}))
    parts = record(folder := new_run_folder(None, "boat", tmp_path / "runs"), 100, close=False)
    parts._syncer.wait()
    parts.add(*tick(100))
    assert all(holder.stat().st_ino in kept for holder in (folder, folder.parent, tmp_path))
    path = folder / "recording.mcap"
    (tmp_path / "cut.mcap").write_bytes(path.read_bytes()[: kept[path.stat().st_ino]] + tail)
    assert read_recording(tmp_path / "cut.mcap").ticks["time_s"].tolist() == list(range(100))
    assert journal.FLUSH_NS / 1e9 + 2 * recorder.FLUSH_S < 0.6  # the rest of the second is the disk's


def test_a_slow_disk_does_not_hold_the_recorder_up(tmp_path, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: released.wait())
    try:
        parts = record(tmp_path, 100, close=False)
        assert len(read_recording(tmp_path).ticks) == 100
    finally:
        released.set()
    parts.flush(last=True)
