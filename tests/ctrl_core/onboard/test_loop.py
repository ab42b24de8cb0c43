"""The loop on a fake clock."""

import gc
import itertools

import pytest
from flying import FedKernel

from ctrl_core.onboard.cadence import Cadence
from ctrl_core.onboard.loop import Loop

MS = 1_000_000


class World:
    """The clock, the link and the observer. Packets arrive at set times, and work takes set times."""

    def __init__(self, period_ns, on_imu=False, packets=(), work=None, oversleep=None):
        self.time_ns, self.packets = 0, list(packets)
        self.work, self.oversleep = work or {}, oversleep or {}
        self.ticks, self.commands, self.received, self.events, self.centred = [], [], [], [], False
        self.loop = Loop(FedKernel().kernel, self, self, [self], self, Cadence(period_ns, on_imu, 0), 250 * MS)

    def run(self, ticks):
        self.loop.run(lambda: len(self.ticks) < ticks)
        return [tick.woke_ns for tick in self.ticks]

    def wait(self, until_ns):
        self.time_ns = max(self.time_ns, min([until_ns, *self.packets[:1]])) + self.oversleep.pop(len(self.ticks), 0)
        arrived = [packet for packet in self.packets if packet <= self.time_ns]
        del self.packets[: len(arrived)]
        return self.time_ns, [(0, b"imu")] if arrived else []

    def now(self):
        self.time_ns += self.work.get(len(self.ticks), 0)
        return self.time_ns

    def receive(self, port, data, now_ns):
        self.received.append(now_ns)
        return True

    def command(self, now_ns):
        self.commands.append(now_ns)

    def centre(self):
        self.centred = True

    def log_tick(self, timing):
        self.ticks.append(timing)

    def log_event(self, event):
        self.events.append(event["kind"])

    def discard(self, port):
        pass

    def service(self, now_ns):
        pass

    def log_bytes(self, now_ns, chunks):
        pass

    @property
    def misses(self):
        return sum(tick.missed for tick in self.ticks)


@pytest.mark.parametrize("period_ns", [MS, 50 * MS, 1000 * MS])
def test_deadlines_are_absolute(period_ns):
    world = World(period_ns, work=dict.fromkeys(range(100), period_ns // 5))
    assert world.run(100) == [n * period_ns for n in range(100)]
    assert world.misses == 0


@pytest.mark.parametrize(("work_ms", "missed", "next_ms"), [(9.999, 0, 30), (10, 1, 40), (35, 3, 60)])
def test_an_overrun_is_counted_and_never_made_up(work_ms, missed, next_ms):
    world = World(10 * MS, work={2: round(work_ms * MS)})
    assert world.run(5) == [0, 10 * MS, 20 * MS, next_ms * MS, (next_ms + 10) * MS]
    assert world.misses == missed


@pytest.mark.parametrize("phase_ms", [1, 3, 6, 9])
def test_it_falls_in_with_the_imu_at_any_phase(phase_ms):
    packets = [(phase_ms + 10 * n) * MS for n in range(30)]
    world = World(10 * MS, True, packets)
    assert set(world.run(20)[2:]) <= set(packets)
    assert world.misses == 0


def test_the_timer_stands_in_for_a_silent_imu_and_hands_back():
    world = World(10 * MS, True, [0, 10 * MS, 20 * MS, 66 * MS, 76 * MS, 86 * MS])
    assert world.run(9) == [ms * MS for ms in (0, 10, 20, 35, 45, 55, 65, 76, 86)]


def test_a_fast_imu_cannot_speed_the_law_up():
    woke = World(10 * MS, True, range(0, 3000 * MS, MS)).run(200)
    assert (woke[-1] - woke[9]) / 190 == pytest.approx(10 * MS, rel=0.011)
    assert min(b - a for a, b in itertools.pairwise(woke)) >= 2.5 * MS


@pytest.mark.parametrize(("asleep_ms", "used"), [(200, True), (400, False)])
def test_bytes_that_waited_through_a_stall_are_thrown_away(asleep_ms, used):
    world = World(10 * MS, True, range(0, 1000 * MS, 10 * MS), oversleep={3: asleep_ms * MS})
    woke = world.run(12)
    assert (woke[3] in world.received, "stall" in world.events) == (used, not used)
    assert woke[-1] in world.received


@pytest.mark.parametrize(("work_ms", "sent"), [(200, True), (400, False)])
def test_a_command_that_was_held_up_is_not_sent(work_ms, sent):
    world = World(10 * MS, work={2: work_ms * MS})
    assert (world.run(4)[2] in world.commands) == sent


@pytest.mark.parametrize("period_ms", [10, 50, 100])
@pytest.mark.parametrize("where", ["work", "oversleep"])
def test_the_first_tick_after_a_stall_has_no_reading_so_the_kernel_sees_the_gap(period_ms, where):
    world = World(period_ms * MS, True, range(0, 9000 * MS, period_ms * MS), **{where: {3: 5007 * MS}})
    first_ns = next(woke_ns for woke_ns in world.run(12) if woke_ns > 5000 * MS)
    assert not [time_ns for time_ns in world.received if 5000 * MS < time_ns <= first_ns]
    assert world.received[-1] > first_ns


def test_a_crash_centres_the_planes():
    world = World(10 * MS)
    world.service = lambda now_ns: 1 / 0
    with pytest.raises(ZeroDivisionError):
        world.run(1)
    assert world.centred


def test_ticks_leave_nothing_for_the_collector():
    world = World(10 * MS, True, range(0, 2000 * MS, 10 * MS))
    gc.collect()
    gc.disable()
    try:
        world.run(200)
        assert gc.collect() == 0
    finally:
        gc.enable()
