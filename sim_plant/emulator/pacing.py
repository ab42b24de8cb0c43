"""Runs the rig against the wall clock, or turn about with the controller."""

import socket
import time
from collections.abc import Callable

from firmware_host.runtime.clocks import WallClock
from firmware_host.runtime.turns import PeerGone, Turns
from firmware_host.runtime.wires import Wires
from sim_plant.emulator.rig import Rig

KeepGoing = Callable[[], bool]
# After its end the plant still listens this long, for the controller's last command.
LAST_WORD_S = 0.05


def run_paced(rig: Rig, wires: Wires, pace: float, keep_going: KeepGoing) -> None:
    clock = WallClock(wires, pace)
    due_ns = 0
    while keep_going():
        now_ns, chunks = clock.wait(due_ns)
        arrived_ns = time.perf_counter_ns()
        # One event at a time, so that a plant that is running late still shows the controller every reading.
        rig.advance(min(now_ns, due_ns))
        rig.receive(chunks, arrived_ns)
        due_ns = rig.next_event_ns()
        rig.transmit()


def run_lockstep(rig: Rig, wires: Wires, listener: socket.socket, keep_going: KeepGoing) -> None:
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
            _take_turns(rig, Turns(channel, wires, len(wires.ports)), keep_going)
        except PeerGone:
            return


def _take_turns(rig: Rig, turns: Turns, keep_going: KeepGoing) -> None:
    while True:
        until_ns, chunks = turns.take()
        rig.receive(chunks, time.perf_counter_ns())
        while True:
            if not keep_going():
                return
            now_ns = rig.plant.c.now_ns
            rig.advance(rig.next_event_ns() if rig.stalled else min(rig.next_event_ns(), max(until_ns, now_ns)))
            if rig.killed:
                turns.await_end()
            # A stalled controller simply gets no turn, and finds its ports full afterwards.
            if not rig.stalled and (rig.transmit(turns.peer_listens) or rig.plant.c.now_ns >= until_ns):
                break
        turns.give(rig.plant.c.now_ns)


def hear_out(rig: Rig, wires: Wires, controller_gone: KeepGoing, patience_s: float) -> None:
    """Time stands still while the controller shuts down, so that its last command is seen."""
    give_up = time.monotonic() + patience_s
    while time.monotonic() < give_up:
        if controller_gone():
            give_up = min(give_up, time.monotonic() + LAST_WORD_S)
        rig.receive(wires.read(0.01), None)
        time.sleep(0.005)
