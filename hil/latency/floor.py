"""The bare C echo and the bare C timer loop, each run as a process with the loop's own real-time set-up."""

import os
import sys
import time
from array import array
from typing import NamedTuple

from firmware_host.ports import open_port
from firmware_host.runtime import realtime
from hil._native import ffi, lib


def echo(source: str, sink: str, greeting_hex: str, reply_hex: str, priority: str) -> None:
    """Answers whatever arrives on `source` with one fixed command on `sink`."""
    listening, reply = open_port(source), bytes.fromhex(reply_hex)
    answering = listening if sink == source else open_port(sink)
    answering.write(bytes.fromhex(greeting_hex))
    realtime.claim(int(priority), None)
    lib.cl_echo(listening.fileno(), answering.fileno(), reply, len(reply))


class Sleeper(NamedTuple):
    """Writes when it began, then how late each wake-up was, as 64-bit nanoseconds."""

    period_ns: int
    ticks: int
    priority: int

    def serve(self, pipe: int) -> None:
        late_ns = array("q", bytes(8 * self.ticks))
        realtime.claim(self.priority, None)
        start_ns = array("q", [time.monotonic_ns()])
        lib.cl_sleep_loop(self.period_ns, ffi.from_buffer("int64_t[]", late_ns), self.ticks)
        with open(pipe, "wb") as file:
            (start_ns + late_ns).tofile(file)


class Load(NamedTuple):
    """Keeps a core busy, or with `file` the disk, until its pipe closes."""

    file: str | None

    def serve(self, pipe: int) -> None:
        os.set_blocking(pipe, False)
        block = os.urandom(1 << 22)
        while _still_wanted(pipe):
            if self.file is None:
                sum(range(1_000_000))
                continue
            with open(self.file, "wb") as file:
                file.write(4 * block)
                os.fsync(file)


def _still_wanted(pipe: int) -> bool:
    try:
        return bool(os.read(pipe, 1))
    except BlockingIOError:
        return True


if __name__ == "__main__":
    echo(*sys.argv[1:])
