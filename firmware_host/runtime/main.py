"""The loop's process. It imports the kernel, the codecs and little else."""

import contextlib
import fcntl
import os
import signal
import socket
import sys
from collections.abc import Callable

from ctrl_core.errors import InputError
from ctrl_core.kernel.binding import MODES, REASONS, Kernel, lib
from ctrl_core.onboard.events import TimeOrigin
from ctrl_core.onboard.loop import Clock
from firmware_host.ports import Port
from firmware_host.recording.journal import Journal
from firmware_host.runtime import realtime
from firmware_host.runtime.children import BAD_INPUT, reap, start_child, unstash
from firmware_host.runtime.clocks import SteppedClock, WallClock
from firmware_host.runtime.flight import Launch
from firmware_host.runtime.sidecar import BroadcastingJournal, OrderPort
from firmware_host.runtime.systemd import ServiceManager
from firmware_host.runtime.turns import PeerGone, await_plant
from firmware_host.runtime.wires import Wires

PIPE_BYTES = 1 << 20


class Ending:
    """Decides after each wake whether the loop goes on, and remembers why not."""

    def __init__(self, kernel: Kernel, single_mission: bool, service: ServiceManager) -> None:
        self._status, self._supervisor = kernel.outputs.status, kernel.c.supervisor
        self._single_mission, self._service = single_mission, service
        self.why = ""
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, _: object) -> None:
        self.why = f"ended by {signal.Signals(number).name}"

    def keep_going(self) -> bool:
        self._service.pat_watchdog()
        if (
            (mode := self._status.mode) != lib.PM_MODE_FOLLOW
            and self._single_mission
            and self._supervisor.launched
            and (mode == lib.PM_MODE_DISARMED or self._supervisor.finished)
        ):
            self.why = f"ended in mode {MODES[mode]}, because of {REASONS[self._status.reason]}"
        return not self.why


def _start_station(spec: bytes, cleanup: contextlib.ExitStack) -> OrderPort:
    """The station says one byte once it is listening, so that its bad settings stop the run from starting."""
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    cleanup.callback(reap, start_child(spec, theirs.detach()))
    cleanup.callback(ours.close)
    if not ours.recv(1):
        sys.exit(BAD_INPUT)
    return OrderPort(ours)


def _start_recorder(launch: Launch, cleanup: contextlib.ExitStack) -> int:
    reading, writing = os.pipe()
    with contextlib.suppress(OSError):
        fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
    cleanup.callback(reap, start_child(launch.recorder, reading))
    return writing


def _once(port: Port) -> Callable[[bool], Port]:
    def opener(first: bool) -> Port:
        if not first:
            raise InputError("the ground station's process is not restarted")
        return port

    return opener


def fly(launch: Launch, cleanup: contextlib.ExitStack) -> int:
    plant = await_plant(launch.lockstep) if launch.lockstep else None
    kernel, service = Kernel(launch.flight.kernel_config), ServiceManager()
    ending = Ending(kernel, launch.single_mission, service)
    station = _start_station(launch.ground_station, cleanup) if launch.ground_station else None
    wires = Wires([port.open for port in launch.ports] + ([_once(station)] if station else []))
    cleanup.callback(wires.close)
    pipe = _start_recorder(launch, cleanup)
    journal = BroadcastingJournal(pipe, kernel.outputs, station) if station else Journal(pipe, kernel.outputs)
    cleanup.callback(journal.close)
    wires.log = journal.sent.append

    if launch.lockstep:
        realtime.share_core()
    granted = realtime.claim(launch.priority, launch.core)
    clock: Clock = SteppedClock(wires, plant, len(launch.ports)) if plant else WallClock(wires, launch.pace)
    zero: TimeOrigin = {"monotonic_ns": clock.start_ns} if isinstance(clock, WallClock) else {}
    journal.log_event(
        {"kind": "realtime", **granted, **zero, "text": "; ".join(f"{k} {v}" for k, v in granted.items())}
    )
    for text in launch.warnings:
        journal.log_event({"kind": "warning", "text": text})
    loop = launch.flight.loop(kernel, clock, wires.write, journal)
    service.tell(b"READY=1")
    try:
        loop.run(ending.keep_going)
    except PeerGone:
        ending.why = "ended because the plant has gone"
    finally:
        service.tell(b"STOPPING=1")
    lost = f"; {journal.dropped} records were lost" if journal.dropped else ""
    journal.log_event({"kind": "end", "text": f"{ending.why}; planes centred; recording in {launch.folder}{lost}"})
    return int(kernel.c.supervisor.failsafe_acted and launch.single_mission)


def main() -> int:
    launch: Launch = unstash(int(sys.argv[1]))
    try:
        with contextlib.ExitStack() as cleanup:
            return fly(launch, cleanup)
    except InputError as error:
        with contextlib.suppress(OSError):
            os.rmdir(launch.folder)  # only if nothing was recorded
        print("planesman:", error, file=sys.stderr)
        return BAD_INPUT


if __name__ == "__main__":
    sys.exit(main())
