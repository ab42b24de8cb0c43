import tracemalloc

import pytest
from wired import Wired

from ctrl_core.kernel.binding import ffi
from firmware_host.runtime import warming
from firmware_host.runtime.clocks import WallClock
from firmware_host.runtime.prepare import prepare_flight
from firmware_host.runtime.wires import Wires

PERIOD_NS = 5_000_000
PACKET, OTHER = [(0, b"packet")], [(1, b"other")]


@pytest.mark.parametrize("link", ["serial", "mavlink"])
def test_the_understudy_leaves_the_real_loop_alone_and_does_not_grow(link):
    wired = Wired(link=link, controller__period_s=PERIOD_NS / 1e9).run(5)
    understudy = warming.Understudy(prepare_flight(wired.scenario, start=True))
    packets = [[chunk for chunk in wired.wait(2**62)[1] if chunk[0] == 0] for _ in range(3000)]
    before = ffi.buffer(wired.kernel.c)[:], len(wired.sent), len(wired.events)
    tracemalloc.start()
    sizes = []
    for third in range(3):
        for chunks in packets[1000 * third :][:1000]:
            understudy.rehearse(chunks)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert before == (ffi.buffer(wired.kernel.c)[:], len(wired.sent), len(wired.events))
    assert sizes[2] - sizes[1] < 5000


def test_it_rehearses_once_before_each_packet_and_never_holds_one_up(monkeypatch):
    clock = warming.WarmedClock(
        Wires([]), prepare_flight(Wired(controller__period_s=PERIOD_NS / 1e9).scenario, start=True)
    )
    story, wakes = [], iter([PACKET, OTHER, [], PACKET, PACKET, [], [], []])

    def sleep(_, until_ns):
        story.append(until_ns)
        return 0, next(wakes)

    monkeypatch.setattr(WallClock, "wait", sleep)
    monkeypatch.setattr(WallClock, "now", lambda _: 0)
    monkeypatch.setattr(warming.Understudy, "rehearse", lambda _, chunks: story.append(chunks))
    timer_ns, cue_ns = PERIOD_NS * 3 // 2, PERIOD_NS - warming.LEAD_NS
    assert [clock.wait(timer_ns)[1] for _ in range(6)] == [PACKET, OTHER, PACKET, PACKET, [], []]
    assert story == [timer_ns, cue_ns, cue_ns, PACKET, timer_ns, cue_ns, cue_ns, PACKET, timer_ns, timer_ns]
