"""The Bar30's reader, in its own process, on a socket that stands for the bus."""

import contextlib
import select
import socket

import pytest
from processes import arrived
from samples import decode

from firmware_host.ports import I2cPort

CALIBRATION = [0x2000, 34982, 36352, 20328, 22354, 26646, 26146]


@pytest.fixture
def wired():
    chip, bus = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    chip.settimeout(30)
    with chip, contextlib.closing(I2cPort(bus.detach())) as port:
        yield chip, port


def play(chip, port, calibration):
    """Answers as the data sheet's example chip, until a line comes or it has been reset twice."""
    result, resets = 0, 0
    while port not in select.select([port, chip], [], [], 30)[0] and resets < 2:
        (command,) = chip.recv(8)
        if command == 0x1E:
            resets += 1
        elif command >= 0xA0:
            chip.send(calibration[(command - 0xA0) // 2].to_bytes(2, "big"))
        elif command == 0:
            chip.send(result.to_bytes(3, "big"))
        else:
            result = {0x4A: 4958179, 0x5A: 6815414}[command]
    return decode("bar30", arrived(port))


def test_a_misread_calibration_is_read_again(wired):
    assert play(*wired, [0x2000, 1, *CALIBRATION[2:]]) == []
    assert play(*wired, CALIBRATION)[0].pressure_pa == pytest.approx(399_980, abs=10)


def test_a_stuck_bus_holds_up_nothing(wired):
    chip, port = wired
    assert (chip.recv(8), chip.recv(8)) == (b"\x1e", b"\xa0")  # and its answer never comes
    assert arrived(port) == b""
    port.close()
    assert chip.recv(8) == b""
