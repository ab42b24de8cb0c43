"""Starts `planesman plant` and `planesman run`, and sees that when one ends, both do."""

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
from firmware_host.runtime.children import BAD_INPUT, reap
from firmware_host.runtime.realtime import end_with_parent
from sim_plant.emulator.process import RUN_TO_REST_SIGNAL

CLOSING_PATIENCE_S = 600.0  # the plant is writing its recording


def _start(command: list[str], stdout: int) -> subprocess.Popen[bytes]:
    # Its own session keeps Ctrl-C with the bench, which then ends the two in the right order.
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=stdout,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: end_with_parent(signal.SIGTERM),
    )


class Pair:
    """`log` gets what the two write to stderr. `progress` is given the simulated time."""

    def __init__(self, log: Path, lockstep: bool, progress: Callable[[float], None]) -> None:
        self._log, self._lockstep, self._progress = log, lockstep, progress
        self._streams: dict[int, bytearray] = {}
        self._complaints: list[str] = []
        self._pipes: list[IO[bytes]] = []
        self._news_stream = -1
        self._controller: subprocess.Popen[bytes] | None = None
        self._ready = self._interrupted = False
        self._plant_ending = ""

    def run(self, plant_command: list[str], controller_command: list[str], ends_afloat: bool) -> str:
        """Returns what ended the run. If it `ends_afloat`, or badly, the plant goes on alone until it is at rest."""
        with self._catching_signals(), self._process(plant_command, subprocess.PIPE) as plant:
            self._news_stream = plant.stdout.fileno() if plant.stdout else -1
            if not self._lockstep:  # in lockstep the controller waits for the plant itself, so they set up together
                self._listen_until(lambda: self._ready or self._interrupted or plant.poll() is not None)
            ending = "interrupted" if self._interrupted else "plant_died"
            if (self._ready or self._lockstep) and not self._interrupted:
                with self._process(controller_command, subprocess.DEVNULL) as self._controller:
                    ending = self._watch(plant, self._controller)
                    self._end(self._controller, 15.0)
                    if ending in ("stopped", "controller_died") and (ends_afloat or self._controller.returncode):
                        plant.send_signal(RUN_TO_REST_SIGNAL)
            self._end(plant, CLOSING_PATIENCE_S)
            # The controller's recorder shares its stderr, so the end of that stream means a closed recording.
            self._listen_until(lambda: not self._streams, 30.0)
        if BAD_INPUT in (plant.returncode, self._controller and self._controller.returncode):
            raise InputError(self._complaints[-1] if self._complaints else f"set-up failed; see {self._log}")
        return "plant_died" if plant.returncode not in (0, 1) and ending != "interrupted" else ending

    def _watch(self, plant: subprocess.Popen[bytes], controller: subprocess.Popen[bytes]) -> str:
        while True:
            self._listen(0.02)
            if self._interrupted:
                return "interrupted"
            if plant.poll() is not None:
                return "plant_died"
            if self._plant_ending not in ("", "controller_ended"):
                return self._plant_ending
            if self._ready and controller.poll() is not None:
                self._listen(0.05)  # in lockstep the plant's end also ends the controller
                if self._plant_ending not in ("", "controller_ended"):
                    return self._plant_ending
                return "stopped" if controller.returncode in (0, 1) else "controller_died"

    def _end(self, process: subprocess.Popen[bytes], patience_s: float) -> None:
        process.terminate()
        process.send_signal(signal.SIGCONT)
        self._listen_until(lambda: process.poll() is not None, patience_s)

    @contextlib.contextmanager
    def _process(self, command: list[str], stdout: int) -> Iterator[subprocess.Popen[bytes]]:
        process = _start(command, stdout)
        self._pipes += [pipe for pipe in (process.stdout, process.stderr) if pipe]
        self._streams |= {pipe.fileno(): bytearray() for pipe in (process.stdout, process.stderr) if pipe}
        try:
            yield process
        finally:
            process.terminate()
            reap(process, 2.0)

    @contextlib.contextmanager
    def _catching_signals(self) -> Iterator[None]:
        def interrupt(*_: object) -> None:
            self._interrupted = True

        before = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
            for pipe in self._pipes:
                pipe.close()

    def _listen_until(self, done: Callable[[], bool], patience_s: float = 120.0) -> None:
        give_up = time.monotonic() + patience_s
        while not done() and time.monotonic() < give_up:
            self._listen(0.02)

    def _listen(self, timeout_s: float) -> None:
        for stream in select.select(list(self._streams), [], [], timeout_s)[0]:
            if not (data := os.read(stream, 65536)):
                del self._streams[stream]
                continue
            *lines, rest = (self._streams[stream] + data).split(b"\n")
            self._streams[stream] = rest
            for line in lines:
                (self._hear_news if stream == self._news_stream else self._hear_log)(line.decode(errors="replace"))

    def _hear_log(self, line: str) -> None:
        with self._log.open("a", encoding="utf-8") as log:
            print(line, file=log)
        if line.startswith("planesman: "):
            self._complaints.append(line.removeprefix("planesman: "))

    def _hear_news(self, line: str) -> None:
        news = json.loads(line)
        self._ready |= "ready" in news
        self._plant_ending = news.get("ended", self._plant_ending)
        if news.get("time_s"):
            self._progress(news["time_s"])
        # In lockstep a stall is a turn withheld, which repeats exactly; a signal would not.
        if "signal" in news and self._controller and (news["signal"] == "SIGKILL" or not self._lockstep):
            self._controller.send_signal(signal.Signals[news["signal"]])
