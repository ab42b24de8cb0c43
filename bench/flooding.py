"""A flood of datagrams for the ground station's link, on loopback."""

import contextlib
import multiprocessing
import os
import socket
import time

from pymavlink.dialects.v20 import common as mav

LONGEST_S = 300


def _flood(port):
    """Orders that reach the loop, requests that are answered, and noise, as fast as one process can."""
    link = mav.MAVLink(None, 255, 190)
    messages = [link.param_set_encode(1, 1, b"SPEED_MPS", 2.0, 9), link.param_request_list_encode(1, 1)]
    datagrams = [*(message.pack(link) for message in messages), os.urandom(1000)]
    give_up = time.monotonic() + LONGEST_S
    with socket.socket(type=socket.SOCK_DGRAM) as channel:
        while time.monotonic() < give_up:
            for datagram in datagrams:
                channel.sendto(datagram, ("127.0.0.1", port))


@contextlib.contextmanager
def flooded_address():
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    sender = multiprocessing.Process(target=_flood, args=(port,))
    sender.start()
    try:
        yield f"127.0.0.1:{port}"
        assert sender.is_alive()
    finally:
        sender.terminate()
        sender.join()
