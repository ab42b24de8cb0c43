"""Start and stop child processes, for work that must not share the control loop's interpreter.

A child is given a pickled spec, which is an object with a `serve` method, and a file descriptor. It ends when the other
end of that descriptor is closed. This module is also the program that each child runs.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
from typing import Any

from ctrl_core.errors import InputError

BAD_INPUT = 2  # the exit status after an InputError


def write_spec_file(spec: bytes) -> int:
    """Write a pickled spec to an in-memory file, and return a descriptor that a new program can inherit."""
    descriptor = os.memfd_create("planesman", 0)
    with open(descriptor, "wb", closefd=False) as file:
        file.write(spec)
    return descriptor


def load_spec_file(descriptor: int) -> Any:
    """Return the unpickled spec from a file that `write_spec_file` made, and close its descriptor."""
    with open(descriptor, "rb") as file:
        file.seek(0)
        return pickle.load(file)


def python_command(module: str, *arguments: object) -> list[str]:
    """Return the command line that runs `module` with this Python interpreter."""
    # -P keeps the working folder off the import path.
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def start_child(spec: bytes, *descriptors: int) -> subprocess.Popen[bytes]:
    """Start a process that unpickles `spec` and calls its `serve(*descriptors)`.

    The child takes over the descriptors, so they are closed in this process.
    """
    inherited = (write_spec_file(spec), *descriptors)
    try:
        # The child has its own session, so that Ctrl-C goes to the loop and the child still gets the last records.
        command = python_command("firmware_host.runtime.child_processes", *inherited)
        return subprocess.Popen(command, pass_fds=inherited, stdin=subprocess.DEVNULL, start_new_session=True)
    finally:
        for descriptor in inherited:
            os.close(descriptor)


def wait_or_kill(child: subprocess.Popen[bytes], timeout_s: float = 10.0) -> None:
    """Wait up to `timeout_s` for a child process to exit, and kill it if it has not."""
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(timeout_s)
    child.kill()
    child.wait()


if __name__ == "__main__":
    for signal_number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(signal_number, signal.SIG_IGN)
    spec_descriptor, *descriptors = map(int, sys.argv[1:])
    try:
        load_spec_file(spec_descriptor).serve(*descriptors)
    except InputError as error:
        print("planesman:", error, file=sys.stderr)
        sys.exit(BAD_INPUT)
