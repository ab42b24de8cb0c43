"""Scheduling rights and wake-up jitter, measured in a child that asks for just what the loop does."""

import json
import os
import pickle
from typing import NamedTuple

from firmware_host.doctor.findings import Finding
from firmware_host.runtime import realtime
from firmware_host.runtime.children import reap, start_child
from firmware_host.runtime.clocks import WallClock
from firmware_host.runtime.wires import Wires

PROBE_PERIOD_NS = 1_000_000
LATE_SHARE = 0.25  # of the loop's period, at the 99th percentile
_AS_SERVICE = (
    "run under the unit that planesman init writes, or add this to /etc/security/limits.conf and log in again: "
)


class Probe(NamedTuple):
    priority: int
    core: int | None
    seconds: float

    def serve(self, pipe: int) -> None:
        granted = realtime.claim(self.priority, self.core)
        clock, late_ns, due_ns = WallClock(Wires([])), [], 0
        while due_ns < self.seconds * 1e9:
            due_ns = clock.now() + PROBE_PERIOD_NS
            late_ns.append(clock.wait(due_ns)[0] - due_ns)
        with open(pipe, "w") as file:
            json.dump([granted, sorted(late_ns)], file)


def judge_machine(granted: dict[str, str], late_ns: list[int], period_ns: int) -> list[Finding]:
    """`late_ns` is sorted."""
    fixes = {
        "scheduling": _AS_SERVICE + "USER - rtprio 99",
        "core": "set loop.core to a core that this computer has",
        "memory": _AS_SERVICE + "USER - memlock unlimited",
    }
    p50, p99, worst = (late_ns[min(int(share * len(late_ns)), len(late_ns) - 1)] / 1e3 for share in (0.5, 0.99, 1))
    allowed_us = LATE_SHARE * period_ns / 1e3
    return [
        *(
            Finding(name, not text.startswith(("not", "ordinary:")), text, fixes[name])
            for name, text in granted.items()
        ),
        Finding(
            "wake-up jitter",
            p99 <= allowed_us,
            f"late by {p50:.0f} µs at p50, {p99:.0f} at p99 (at most {allowed_us:.0f}), {worst:.0f} at worst",
            "set the performance CPU governor, stop other real-time work, or lengthen controller.period_s",
        ),
    ]


def check_machine(probe: Probe, period_ns: int) -> list[Finding]:
    reading, writing = os.pipe()
    child = start_child(pickle.dumps(probe), writing)
    try:
        with open(reading) as pipe:
            granted, late_ns = json.load(pipe)
    finally:
        reap(child)
    return judge_machine(granted, late_ns, period_ns)
