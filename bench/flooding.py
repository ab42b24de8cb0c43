"""A flood of datagrams for the ground station's link, on loopback."""

import contextlib
import multiprocessing
import os
import select
import socket
import time

from pymavlink.dialects.v20 import common as mav

from hil.runners.bench import free_port

FLOOD_TIMEOUT_S = 300  # the sender stops by itself after this long


def _flood(port, answered):
    """Send datagrams to a loopback port as fast as one process can, and set `answered` once a reply arrives.

    They are a mix of commands that reach the loop, requests that are answered, and random bytes.
    """
    link = mav.MAVLink(None, 255, 190)
    messages = [link.param_set_encode(1, 1, b"SPEED_MPS", 2.0, 9), link.param_request_list_encode(1, 1)]
    datagrams = [*(message.pack(link) for message in messages), os.urandom(1000)]
    deadline = time.monotonic() + FLOOD_TIMEOUT_S
    with socket.socket(type=socket.SOCK_DGRAM) as channel:
        while time.monotonic() < deadline:
            for datagram in datagrams:
                channel.sendto(datagram, ("127.0.0.1", port))
            if not answered.is_set() and select.select([channel], [], [], 0)[0]:
                answered.set()


@contextlib.contextmanager
def flooded_address():
    """Yield a loopback address that another process floods until the block ends, and check that it got a reply."""
    port, answered = free_port(socket.SOCK_DGRAM), multiprocessing.Event()
    sender = multiprocessing.Process(target=_flood, args=(port, answered))
    sender.start()
    try:
        yield f"127.0.0.1:{port}"
        assert sender.is_alive()
        assert answered.is_set(), "the flood reached no ground station"
    finally:
        sender.terminate()
        sender.join()
