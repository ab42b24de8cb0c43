"""Check the computer's real-time rights and wake-up jitter, in a child process that is set up as the loop is."""

import json
import os
import pickle
from typing import NamedTuple

from firmware_host.doctor.findings import Finding
from firmware_host.runtime import realtime
from firmware_host.runtime.child_processes import start_child, wait_or_kill
from firmware_host.runtime.clocks import WallClock
from firmware_host.runtime.port_set import PortSet

PROBE_PERIOD_NS = 1_000_000  # how long the probe sleeps each time
MAX_JITTER_FRACTION = 0.25  # the lateness allowed at the 99th percentile, as a fraction of the loop's period
_RAISE_LIMIT_ADVICE = (
    "run under the unit that planesman init writes, or add this to /etc/security/limits.conf and log in again: "
)


class JitterProbe(NamedTuple):
    """The spec of a child process that requests real-time rights, and measures for `seconds` how late it wakes."""

    priority: int
    core: int | None
    seconds: float

    def serve(self, pipe: int) -> None:
        """Run the measurement, and write the rights granted and the sorted wake-up delays to `pipe` as JSON."""
        granted = realtime.request_rights(self.priority, self.core)
        clock, late_ns, due_ns = WallClock(PortSet([])), [], 0
        while due_ns < self.seconds * 1e9:
            due_ns = clock.now() + PROBE_PERIOD_NS
            late_ns.append(clock.wait(due_ns)[0] - due_ns)
        with open(pipe, "w") as file:
            json.dump([granted, sorted(late_ns)], file)


def check_probe_results(granted: dict[str, str], late_ns: list[int], period_ns: int) -> list[Finding]:
    """Return a finding for each real-time right that was requested, and one for the wake-up jitter.

    `late_ns` holds the measured wake-up delays in ascending order. `period_ns` is the control loop's period.
    """
    fixes = {
        "scheduling": _RAISE_LIMIT_ADVICE + "USER - rtprio 99",
        "core": "set loop.core to a core that this computer has",
        "memory": _RAISE_LIMIT_ADVICE + "USER - memlock unlimited",
    }
    p50, p99, worst = (
        late_ns[min(int(quantile * len(late_ns)), len(late_ns) - 1)] / 1e3 for quantile in (0.5, 0.99, 1)
    )
    allowed_us = MAX_JITTER_FRACTION * period_ns / 1e3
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


def check_machine(probe: JitterProbe, period_ns: int) -> list[Finding]:
    """Run the probe in a child process, and return the findings on real-time rights and wake-up jitter."""
    read_end, write_end = os.pipe()
    child = start_child(pickle.dumps(probe), write_end)
    try:
        with open(read_end) as pipe:
            granted, late_ns = json.load(pipe)
    finally:
        wait_or_kill(child)
    return check_probe_results(granted, late_ns, period_ns)
