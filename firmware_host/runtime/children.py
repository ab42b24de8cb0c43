"""Work that must not share the loop's interpreter runs in child processes.

A child is given a pickled spec and a file descriptor, and ends when the other end of that closes.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
from typing import Any

from ctrl_core.errors import InputError

BAD_INPUT = 2


def stash(spec: bytes) -> int:
    """An anonymous file that holds `spec`, for a program that is about to be started."""
    descriptor = os.memfd_create("planesman", 0)
    with open(descriptor, "wb", closefd=False) as file:
        file.write(spec)
    return descriptor


def unstash(descriptor: int) -> Any:
    with open(descriptor, "rb") as file:
        file.seek(0)
        return pickle.load(file)


def python_command(module: str, *arguments: object) -> list[str]:
    # -P keeps the working folder off the import path.
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def start_child(spec: bytes, *descriptors: int) -> subprocess.Popen[bytes]:
    """Runs `spec.serve(*descriptors)`, and closes those descriptors here."""
    passed = (stash(spec), *descriptors)
    try:
        # In its own session, so that Ctrl-C reaches the loop first and the child sees its last records.
        command = python_command("firmware_host.runtime.children", *passed)
        return subprocess.Popen(command, pass_fds=passed, stdin=subprocess.DEVNULL, start_new_session=True)
    finally:
        for descriptor in passed:
            os.close(descriptor)


def reap(child: subprocess.Popen[bytes], patience_s: float = 10.0) -> None:
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(patience_s)
    child.kill()
    child.wait()


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    spec_descriptor, *others = map(int, sys.argv[1:])
    try:
        unstash(spec_descriptor).serve(*others)
    except InputError as error:
        print("planesman:", error, file=sys.stderr)
        sys.exit(BAD_INPUT)
