"""The loops that run the rig, either against the wall clock or in lockstep with the controller."""

import socket
import time
from collections.abc import Callable

from firmware_host.runtime.clocks import WallClock
from firmware_host.runtime.lockstep import LockstepChannel, PeerDisconnected
from firmware_host.runtime.port_set import PortSet
from sim_plant.emulator.rig import Rig

KeepGoing = Callable[[], bool]
# The plant listens for this long after the controller has ended, to receive its last command.
LAST_COMMAND_WAIT_S = 0.05


def run_paced(rig: Rig, port_set: PortSet, pace: float, keep_going: KeepGoing) -> None:
    """Run the rig at `pace` times real time, for as long as `keep_going` returns true."""
    clock = WallClock(port_set, pace)
    due_ns = 0
    while keep_going():
        now_ns, chunks = clock.wait(due_ns)
        arrived_ns = time.perf_counter_ns()
        # Advance by one event at most, so that a plant that is running late still sends the controller every reading.
        rig.advance(min(now_ns, due_ns))
        rig.receive(chunks, arrived_ns)
        due_ns = rig.next_event_ns()
        rig.transmit()


def run_lockstep(rig: Rig, port_set: PortSet, listener: socket.socket, keep_going: KeepGoing) -> None:
    """Wait for the controller to connect to `listener`, and then run the rig in lockstep with it.

    The run ends when the controller ends, or when `keep_going` returns false.
    """
    listener.settimeout(0.1)
    channel = None
    while channel is None:
        try:
            channel = listener.accept()[0]
        except TimeoutError:
            if not keep_going():
                return
    with channel:
        try:
            _run_turns(rig, LockstepChannel(channel, port_set, len(port_set.ports)), keep_going)
        except PeerDisconnected:
            return


def _run_turns(rig: Rig, lockstep: LockstepChannel, keep_going: KeepGoing) -> None:
    """Take turns with the controller until `keep_going` returns false.

    In each turn the rig receives the controller's bytes. It then runs until it has sent something, or has reached the
    time that the controller is waiting for.
    """
    while True:
        until_ns, chunks = lockstep.wait_for_turn()
        rig.receive(chunks, time.perf_counter_ns())
        while True:
            if not keep_going():
                return
            now_ns = rig.plant.c.now_ns
            rig.advance(
                rig.next_event_ns() if rig.controller_stalled else min(rig.next_event_ns(), max(until_ns, now_ns))
            )
            if rig.controller_killed:
                lockstep.wait_for_disconnect()
            # A stalled controller gets no turn, and finds its ports full afterwards.
            if not rig.controller_stalled and (rig.transmit(lockstep.peer_has_port) or rig.plant.c.now_ns >= until_ns):
                break
        lockstep.pass_turn(rig.plant.c.now_ns)


def receive_last_commands(rig: Rig, port_set: PortSet, controller_ended: Callable[[], bool], timeout_s: float) -> None:
    """Pass the controller's commands to the rig until the controller has ended, or for `timeout_s` at most.

    Simulated time stands still while the controller shuts down, so that its last command is seen.
    """
    deadline = time.monotonic() + timeout_s
    while time.monotonic() < deadline:
        if controller_ended():
            deadline = min(deadline, time.monotonic() + LAST_COMMAND_WAIT_S)
        rig.receive(port_set.read(0.01), None)
        time.sleep(0.005)
