"""Deadline misses while the ground station's link is flooded, beside the same loop left in peace."""

import contextlib
import multiprocessing
import socket
import time

import numpy as np
from flying import scenario
from pymavlink.dialects.v20 import common as mav

from hil.bench import run_bench

SECONDS, REPEATS = 10, 3


def flood(port, sent):
    """Orders that reach the loop, requests that are answered, and noise, as fast as one process can."""
    link = mav.MAVLink(None, 255, 190)
    messages = [link.param_set_encode(1, 1, b"SPEED_MPS", 2.0, 9), link.param_request_list_encode(1, 1)]
    datagrams = [*(message.pack(link) for message in messages), np.random.default_rng(0).bytes(1000)]
    give_up = time.monotonic() + 6 * SECONDS
    with socket.socket(type=socket.SOCK_DGRAM) as channel:
        while time.monotonic() < give_up:
            for datagram in 100 * datagrams:
                channel.sendto(datagram, ("127.0.0.1", port))
            sent.value += 100 * len(datagrams)


def missed_percent(folder, flooded):
    """Also gives the datagrams sent a second."""
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    station = {"listen": f"127.0.0.1:{port}"}
    flown = scenario(controller={"preset": "extended", "period_s": 0.001}, ground_station=station, duration_s=SECONDS)
    sent, started = multiprocessing.Value("q", 0, lock=False), time.monotonic()
    folder.mkdir()
    with contextlib.ExitStack() as cleanup:
        if flooded:
            sender = multiprocessing.Process(target=flood, args=(port, sent))
            sender.start()
            cleanup.callback(sender.join)
            cleanup.callback(sender.terminate)
        summary, recording = run_bench(flown, "flood", folder, 1.0, lambda _: None)
    assert any(event["kind"] == "order" for event in recording.events) == flooded
    timing = summary["timing"]
    return 100 * timing["deadline_misses"] / timing["ticks"], sent.value / (time.monotonic() - started)


def test_a_flood(report, tmp_path):
    runs = [[missed_percent(tmp_path / f"{n}-{on}", on) for on in (True, False)] for n in range(REPEATS)]
    (flooded, rate), (quiet, _) = np.median(runs, axis=0)
    detail = f"{flooded:.2f} % beside {quiet:.2f} %; {rate:,.0f} datagrams/s"
    report("deadline misses in a flood: % of ticks more than without", flooded - quiet, 0.1, detail)
