"""The latency benchmark's child processes: the bare C echo, the bare C timer loop, and background load.

The echo and the timer loop use the same real-time set-up as the controller's loop.
"""

import os
import sys
import time
from array import array
from typing import NamedTuple

from firmware_host.ports import open_port
from firmware_host.runtime import realtime
from hil._native import ffi, lib


def serve_echo(input_address: str, output_address: str, first_message_hex: str, reply_hex: str, priority: str) -> None:
    """Answer everything that arrives on the input port with one fixed command on the output port.

    The first message is sent once, before that. The arguments are text because they come from the command line.
    """
    input_port, reply = open_port(input_address), bytes.fromhex(reply_hex)
    output_port = input_port if output_address == input_address else open_port(output_address)
    output_port.write(bytes.fromhex(first_message_hex))
    realtime.request_rights(int(priority), None)
    lib.cl_echo(input_port.fileno(), output_port.fileno(), reply, len(reply))


class TimerLoopSpec(NamedTuple):
    """The settings of a child process that runs the bare C timer loop."""

    period_ns: int
    ticks: int
    priority: int  # the real-time priority

    def serve(self, pipe: int) -> None:
        """Run the loop, then write its start time and each wake-up's lateness to `pipe`, as 64-bit nanoseconds."""
        late_ns = array("q", bytes(8 * self.ticks))
        realtime.request_rights(self.priority, None)
        start_ns = array("q", [time.monotonic_ns()])
        lib.cl_sleep_loop(self.period_ns, ffi.from_buffer("int64_t[]", late_ns), self.ticks)
        with open(pipe, "wb") as file:
            (start_ns + late_ns).tofile(file)


class LoadSpec(NamedTuple):
    """The settings of a child process that keeps one core, or the disk, busy."""

    file: str | None  # the file to write again and again; None to load a core instead

    def serve(self, pipe: int) -> None:
        """Keep the core or the disk busy until the other end of `pipe` is closed."""
        os.set_blocking(pipe, False)
        block = os.urandom(1 << 22)
        while _is_pipe_open(pipe):
            if self.file is None:
                sum(range(1_000_000))
                continue
            with open(self.file, "wb") as file:
                file.write(4 * block)
                os.fsync(file)


def _is_pipe_open(pipe: int) -> bool:
    """Return whether the writing end of a non-blocking pipe is still open."""
    try:
        return bool(os.read(pipe, 1))
    except BlockingIOError:
        return True


if __name__ == "__main__":
    serve_echo(*sys.argv[1:])
