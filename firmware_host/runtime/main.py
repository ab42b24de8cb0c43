"""The entry point of the control loop's process. It imports the kernel, the codecs and little else."""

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
from firmware_host.runtime.child_processes import BAD_INPUT, load_spec_file, start_child, wait_or_kill
from firmware_host.runtime.clocks import LockstepClock, WallClock
from firmware_host.runtime.ground_channel import BroadcastingJournal, OrderPort
from firmware_host.runtime.lockstep import PeerDisconnected, connect_to_plant
from firmware_host.runtime.loop_spec import ProcessSpec
from firmware_host.runtime.port_set import PortSet
from firmware_host.runtime.systemd import SystemdNotifier

RECORDER_PIPE_BYTES = 1 << 20


class StopCondition:
    """The test of whether the loop should stop: on a signal, or at the end of a single mission.

    Creating one installs the signal handlers. `reason` says why the loop stopped, and is empty until then.
    """

    def __init__(self, kernel: Kernel, single_mission: bool, notifier: SystemdNotifier) -> None:
        self._status, self._supervisor = kernel.outputs.status, kernel.c.supervisor
        self._single_mission, self._notifier = single_mission, notifier
        self.reason = ""
        for signal_number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(signal_number, self._on_signal)

    def _on_signal(self, signal_number: int, _: object) -> None:
        self.reason = f"ended by {signal.Signals(signal_number).name}"

    def keep_going(self) -> bool:
        """Feed systemd's watchdog, and return whether the loop should continue. The loop calls this at each wake-up."""
        self._notifier.feed_watchdog()
        if (
            (mode := self._status.mode) != lib.PM_MODE_FOLLOW
            and self._single_mission
            and self._supervisor.launched
            and (mode == lib.PM_MODE_DISARMED or self._supervisor.finished)
        ):
            self.reason = f"ended in mode {MODES[mode]}, because of {REASONS[self._status.reason]}"
        return not self.reason


def _start_ground_station(spec: bytes, cleanup: contextlib.ExitStack) -> OrderPort:
    """Start the ground station's process, wait until it is listening, and return the port that connects to it.

    The process sends one byte when it is ready. If it exits first, as it does on bad settings, the run does not start.
    """
    loop_end, station_end = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    cleanup.callback(wait_or_kill, start_child(spec, station_end.detach()))
    cleanup.callback(loop_end.close)
    if not loop_end.recv(1):
        sys.exit(BAD_INPUT)
    return OrderPort(loop_end)


def _start_recorder(spec: ProcessSpec, cleanup: contextlib.ExitStack) -> int:
    """Start the recorder's process, and return the descriptor of the pipe that feeds it."""
    read_end, write_end = os.pipe()
    with contextlib.suppress(OSError):
        fcntl.fcntl(write_end, fcntl.F_SETPIPE_SZ, RECORDER_PIPE_BYTES)
    cleanup.callback(wait_or_kill, start_child(spec.recorder, read_end))
    return write_end


def _single_use_opener(port: Port) -> Callable[[bool], Port]:
    """Return an opener for `PortSet` that gives the ground station's open port once, and refuses to reopen it."""

    def opener(first_attempt: bool) -> Port:
        if not first_attempt:
            raise InputError("the ground station's process is not restarted")
        return port

    return opener


def run_loop(spec: ProcessSpec, cleanup: contextlib.ExitStack) -> int:
    """Open the ports, start the child processes, run the control loop until it stops, and return the exit status.

    The status is 1 if a failsafe acted during a single mission, and otherwise 0. All that must be closed afterwards is
    added to `cleanup`.
    """
    plant = connect_to_plant(spec.lockstep) if spec.lockstep else None
    kernel, notifier = Kernel(spec.loop_spec.kernel_config), SystemdNotifier()
    stop = StopCondition(kernel, spec.single_mission, notifier)
    station = _start_ground_station(spec.ground_station, cleanup) if spec.ground_station else None
    port_set = PortSet([port.open for port in spec.ports] + ([_single_use_opener(station)] if station else []))
    cleanup.callback(port_set.close)
    pipe = _start_recorder(spec, cleanup)
    journal = BroadcastingJournal(pipe, kernel.outputs, station) if station else Journal(pipe, kernel.outputs)
    cleanup.callback(journal.close)
    port_set.on_write = journal.sent.append

    if spec.lockstep:
        realtime.pin_to_shared_core()
    granted = realtime.request_rights(spec.priority, spec.core)
    clock: Clock = LockstepClock(port_set, plant, len(spec.ports)) if plant else WallClock(port_set, spec.pace)
    time_origin: TimeOrigin = {"monotonic_ns": clock.start_ns} if isinstance(clock, WallClock) else {}
    journal.log_event(
        {"kind": "realtime", **granted, **time_origin, "text": "; ".join(f"{k} {v}" for k, v in granted.items())}
    )
    for text in spec.warnings:
        journal.log_event({"kind": "warning", "text": text})
    loop = spec.loop_spec.build_loop(kernel, clock, port_set.write, journal)
    notifier.notify(b"READY=1")
    try:
        loop.run(stop.keep_going)
    except PeerDisconnected:
        stop.reason = "ended because the plant has gone"
    finally:
        notifier.notify(b"STOPPING=1")
    lost = f"; {journal.dropped} records were lost" if journal.dropped else ""
    journal.log_event({"kind": "end", "text": f"{stop.reason}; planes centred; recording in {spec.folder}{lost}"})
    return int(kernel.c.supervisor.failsafe_acted and spec.single_mission)


def main() -> int:
    """Run the loop from the spec whose file descriptor is on the command line, and return the exit status."""
    spec: ProcessSpec = load_spec_file(int(sys.argv[1]))
    try:
        with contextlib.ExitStack() as cleanup:
            return run_loop(spec, cleanup)
    except InputError as error:
        with contextlib.suppress(OSError):
            os.rmdir(spec.folder)  # this succeeds only if nothing was recorded
        print("planesman:", error, file=sys.stderr)
        return BAD_INPUT


if __name__ == "__main__":
    sys.exit(main())
