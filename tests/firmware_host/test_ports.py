import select
import socket

import pytest
from processes import arrived

from ctrl_core import InputError
from firmware_host.ports import open_port
from firmware_host.runtime.port_set import PortSet, PortSpec
from hil.runners.bench import free_port
from sim_plant.emulator.serial_lines import PseudoTerminal


def read(port):
    assert select.select([port], [], [], 10)[0]
    return arrived(port)


def test_every_byte_value_crosses_a_serial_port_unchanged(tmp_path):
    device = PseudoTerminal(tmp_path / "port")
    port = open_port(str(tmp_path / "port"))
    assert port.write(bytes(range(256))) == device.write(bytes(range(256))) == 256
    assert read(device) == read(port) == bytes(range(256))
    with pytest.raises(InputError, match="busy"):
        open_port(str(tmp_path / "port"))


@pytest.mark.parametrize(
    ("address", "named"),
    [
        ("/dev/no-such-port", "no such port"),
        ("udp:127.0.0.1", "write it like"),
        ("tcp:127.0.0.1:99999", "write it like"),
    ],
)
def test_refusals(address, named):
    with pytest.raises(InputError, match=named):
        open_port(address)


def test_a_port_that_vanishes_and_returns_is_reopened(tmp_path):
    device = PseudoTerminal(tmp_path / "port")
    port_set = PortSet([PortSpec("test", str(tmp_path / "port"), 115200).open])
    device.close()
    assert port_set.read(10) == [(0, b"")]
    port_set.write(0, b"lost, and no harm done")
    port_set.reopen_lost_ports(0)
    device = PseudoTerminal(tmp_path / "port")
    port_set.reopen_lost_ports(10**9)
    device.write(b"back")
    assert port_set.read(10) == [(0, b"back")]


def test_a_tcp_device_that_restarts_is_reconnected():
    place = f"127.0.0.1:{free_port(socket.SOCK_STREAM)}"
    device = open_port(f"tcpin:{place}")
    port_set = PortSet([PortSpec("test", f"tcp:{place}", 0).open])
    read(device)
    device.close()
    assert port_set.read(10) == [(0, b"")]
    device = open_port(f"tcpin:{place}")
    port_set.reopen_lost_ports(0)
    read(device)
    device.write(b"back")
    assert port_set.read(10) == [(0, b"back")]


def test_a_listening_udp_port_keeps_to_its_first_peer(monkeypatch):
    monkeypatch.setattr("firmware_host.ports.time.monotonic", lambda: 100.0)
    place = f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}"
    listener, first, second = open_port(f"udpin:{place}"), open_port(f"udp:{place}"), open_port(f"udp:{place}")
    assert listener.write(b"to nobody") == 0
    first.write(b"first")
    second.write(b"second")
    assert [read(listener), read(listener)] == [b"first", b""]
    listener.write(b"reply")
    assert read(first) == b"reply"
    with pytest.raises(InputError, match="busy"):
        open_port(f"udpin:{place}")
