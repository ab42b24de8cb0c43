"""Starts `planesman plant` and `planesman run` as processes, and ends both when either ends."""

import contextlib
import json
import os
import select
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from ctrl_core.errors import InputError
from firmware_host.runtime.child_processes import BAD_INPUT, wait_or_kill
from firmware_host.runtime.realtime import set_parent_death_signal
from sim_plant.emulator.process import RUN_TO_REST_SIGNAL

PLANT_EXIT_TIMEOUT_S = 600.0  # long, because the plant may still be writing its recording


def _start_process(command: list[str], stdout: int) -> subprocess.Popen[bytes]:
    """Start a command with its stderr piped, as a process that is terminated if this one dies."""
    # In its own session it does not get Ctrl-C. The bench does, and then ends the two in the right order.
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=stdout,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: set_parent_death_signal(signal.SIGTERM),
    )


class ProcessPair:
    """The plant's process and the controller's process, started, watched and ended together for one run.

    What the two write to stderr is appended to the file `log`. `progress` receives the simulated time.
    """

    def __init__(self, log: Path, lockstep: bool, progress: Callable[[float], None]) -> None:
        self._log_path, self._lockstep, self._progress = log, lockstep, progress
        self._partial_lines: dict[int, bytearray] = {}  # the unfinished line of each open pipe, by descriptor
        self._error_messages: list[str] = []
        self._pipes: list[IO[bytes]] = []
        self._status_descriptor = -1  # of the plant's stdout
        self._controller: subprocess.Popen[bytes] | None = None
        self._plant_ready = self._interrupted = False
        self._plant_end_reason = ""

    def run(self, plant_command: list[str], controller_command: list[str], ends_afloat: bool) -> str:
        """Run the two commands until either ends, and return why the run ended.

        If the controller ends first, and either it failed or the mission `ends_afloat`, the plant goes on alone until
        the vehicle is at rest. `InputError` is raised if either process refuses its input.
        """
        with self._catch_interrupts(), self._child_process(plant_command, subprocess.PIPE) as plant:
            self._status_descriptor = plant.stdout.fileno() if plant.stdout else -1
            if not self._lockstep:  # in lockstep the controller waits for the plant itself, so they set up together
                self._read_output_until(lambda: self._plant_ready or self._interrupted or plant.poll() is not None)
            end_reason = "interrupted" if self._interrupted else "plant_died"
            if (self._plant_ready or self._lockstep) and not self._interrupted:
                with self._child_process(controller_command, subprocess.DEVNULL) as self._controller:
                    end_reason = self._wait_for_end(plant, self._controller)
                    self._terminate(self._controller, 15.0)
                    if end_reason in ("stopped", "controller_died") and (ends_afloat or self._controller.returncode):
                        plant.send_signal(RUN_TO_REST_SIGNAL)
            self._terminate(plant, PLANT_EXIT_TIMEOUT_S)
            # The controller's recorder shares its stderr, so the end of that stream means a closed recording.
            self._read_output_until(lambda: not self._partial_lines, 30.0)
        if BAD_INPUT in (plant.returncode, self._controller and self._controller.returncode):
            raise InputError(
                self._error_messages[-1] if self._error_messages else f"set-up failed; see {self._log_path}"
            )
        return "plant_died" if plant.returncode not in (0, 1) and end_reason != "interrupted" else end_reason

    def _wait_for_end(self, plant: subprocess.Popen[bytes], controller: subprocess.Popen[bytes]) -> str:
        """Wait until the run ends or is interrupted, and return the reason."""
        while True:
            self._read_output(0.02)
            if self._interrupted:
                return "interrupted"
            if plant.poll() is not None:
                return "plant_died"
            if self._plant_end_reason not in ("", "controller_ended"):
                return self._plant_end_reason
            if self._plant_ready and controller.poll() is not None:
                self._read_output(0.05)  # in lockstep the plant's end also ends the controller
                if self._plant_end_reason not in ("", "controller_ended"):
                    return self._plant_end_reason
                return "stopped" if controller.returncode in (0, 1) else "controller_died"

    def _terminate(self, process: subprocess.Popen[bytes], timeout_s: float) -> None:
        """Ask a process to end, even a suspended one, and read the output until it does or the time-out passes."""
        process.terminate()
        process.send_signal(signal.SIGCONT)
        self._read_output_until(lambda: process.poll() is not None, timeout_s)

    @contextlib.contextmanager
    def _child_process(self, command: list[str], stdout: int) -> Iterator[subprocess.Popen[bytes]]:
        """Start a command and yield its process, with its pipes added to those that are read. End it on exit."""
        process = _start_process(command, stdout)
        self._pipes += [pipe for pipe in (process.stdout, process.stderr) if pipe]
        self._partial_lines |= {pipe.fileno(): bytearray() for pipe in (process.stdout, process.stderr) if pipe}
        try:
            yield process
        finally:
            process.terminate()
            wait_or_kill(process, 2.0)

    @contextlib.contextmanager
    def _catch_interrupts(self) -> Iterator[None]:
        """Make SIGINT, SIGTERM and SIGHUP only set a flag. On exit, restore their handlers and close the pipes."""

        def interrupt(*_: object) -> None:
            self._interrupted = True

        old_handlers = {
            number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        }
        try:
            yield
        finally:
            for number, handler in old_handlers.items():
                signal.signal(number, handler)
            for pipe in self._pipes:
                pipe.close()

    def _read_output_until(self, done: Callable[[], bool], timeout_s: float = 120.0) -> None:
        """Read the processes' output until `done` returns true or the time-out passes."""
        deadline = time.monotonic() + timeout_s
        while not done() and time.monotonic() < deadline:
            self._read_output(0.02)

    def _read_output(self, timeout_s: float) -> None:
        """Wait up to `timeout_s` for output from the processes, and handle each complete line."""
        for descriptor in select.select(list(self._partial_lines), [], [], timeout_s)[0]:
            if not (data := os.read(descriptor, 65536)):
                del self._partial_lines[descriptor]
                continue
            *lines, rest = (self._partial_lines[descriptor] + data).split(b"\n")
            self._partial_lines[descriptor] = rest
            for line in lines:
                handle = self._handle_status_line if descriptor == self._status_descriptor else self._handle_log_line
                handle(line.decode(errors="replace"))

    def _handle_log_line(self, line: str) -> None:
        """Append a line of stderr to the log, and keep it if it is one of planesman's error messages."""
        with self._log_path.open("a", encoding="utf-8") as log:
            print(line, file=log)
        if line.startswith("planesman: "):
            self._error_messages.append(line.removeprefix("planesman: "))

    def _handle_status_line(self, line: str) -> None:
        """Act on a JSON status line from the plant: its readiness, time or end, or a signal for the controller."""
        status = json.loads(line)
        self._plant_ready |= "ready" in status
        self._plant_end_reason = status.get("ended", self._plant_end_reason)
        if status.get("time_s"):
            self._progress(status["time_s"])
        # In lockstep the plant stalls the controller by withholding its turn. That repeats exactly; a signal would not.
        if "signal" in status and self._controller and (status["signal"] == "SIGKILL" or not self._lockstep):
            self._controller.send_signal(signal.Signals[status["signal"]])
