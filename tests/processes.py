"""Real commands, started in the background and ended with their test."""

import contextlib
import subprocess
import sys
import time

from ctrl_core import InputError

# On a noisy machine a paced run may be held up for a while. That must not look like a failed sensor.
PATIENT = {f"failsafes.{key}_s": 60 for key in ("imu_timeout", "dvl_timeout", "depth_timeout", "max_overrun")}
PATIENT_FLAGS = [f"--set={key}={value}" for key, value in PATIENT.items()]


@contextlib.contextmanager
def started(tmp_path, *arguments, **options):
    command = [sys.executable, "-m", "planesman", *map(str, arguments)]
    with subprocess.Popen(
        command, cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    give_up = time.monotonic() + 90
    while True:
        with contextlib.suppress(InputError):
            if found := condition():
                return found
        assert time.monotonic() < give_up
        time.sleep(0.1)


def arrived(port):
    """What a port holds, which may be nothing."""
    with contextlib.suppress(BlockingIOError):
        return port.read()
    return b""
