"""Takes uploads to the loop, one after another, while the station goes on answering.

A long mission takes seconds to lay out and send, and QGroundControl waits 1.5 s for its verdict, once. So an upload
that has passed the quick checks is acknowledged at a deadline, even if the loop lacks it yet, and a start waits for it.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

from firmware_host.devices.mavlink import dialect
from firmware_host.ground.budget import Clock
from firmware_host.ground.changes import Change
from firmware_host.ground.helm import Helm, Outcome
from firmware_host.ground.radio import Radio

DEADLINE_S = 1.0
START_PATIENCE_S = 10.0  # any later, and setting off would be a surprise
MAX_JOBS = 4

Work = Callable[[], Change]
Worker = Callable[[Work], "Future[Change]"]


def at_once(work: Work) -> "Future[Change]":
    """A worker with no thread."""
    done: Future[Change] = Future()
    try:
        done.set_result(work())
    except Exception as error:
        done.set_exception(error)
    return done


@dataclass(eq=False)
class Job:
    what: str  # for messages
    prepare: Callable[[], Work]  # called when its turn comes, so that it builds on those before it
    adopt: Callable[[Change], None]
    answer: Callable[[int], Any]
    due_s: float = 0.0
    answered: bool = False
    working: "Future[Change] | None" = None
    sent: bool = False


class Loader:
    def __init__(self, radio: Radio, helm: Helm, clock: Clock, worker: Worker) -> None:
        self._radio, self._helm, self._clock, self._worker = radio, helm, clock, worker
        self._jobs: deque[Job] = deque()
        self._waiting: Outcome | None = None
        self._give_up_s = 0.0
        self._broken = ""  # what was acknowledged, and then failed

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    @property
    def full(self) -> bool:
        return len(self._jobs) >= MAX_JOBS

    def add(self, job: Job) -> None:
        job.due_s = self._clock() + DEADLINE_S
        self._jobs.append(job)
        self.step()

    def when_loaded(self, then: Outcome | None) -> None:
        """`then` is told why the vehicle must not start, or nothing. It replaces whatever was waiting."""
        self._waiting, self._give_up_s = then, self._clock() + START_PATIENCE_S
        self._release()

    def step(self) -> None:
        if self._waiting and self._clock() > self._give_up_s:
            then, self._waiting = self._waiting, None
            then("the upload is still loading; start again when it is accepted")
        for job in self._jobs:
            if self._clock() >= job.due_s:
                self._answer(job, dialect.MAV_MISSION_ACCEPTED)
        if not self._jobs or (job := self._jobs[0]).sent:
            return
        job.working = job.working or self._worker(job.prepare())
        if not job.working.done():
            return
        try:
            change = job.working.result()
        except Exception as error:  # whatever an upload provokes, the operator must keep the station
            self._fail(job, str(error), getattr(error, "result", dialect.MAV_MISSION_INVALID))
            return
        job.sent = True
        outcome = partial(self._settle, job, change)
        self._helm.order_change(change.table, change.fences, change.limits, change.settings, outcome)

    def _settle(self, job: Job, change: Change, failure: str) -> None:
        if failure:
            self._fail(job, failure, dialect.MAV_MISSION_ERROR)
            return
        job.adopt(change)
        for text in change.news:
            self._radio.say(text, dialect.MAV_SEVERITY_INFO)
        self._broken = "" if self._broken == job.what else self._broken
        self._finish(job, dialect.MAV_MISSION_ACCEPTED)

    def _fail(self, job: Job, reason: str, result: int) -> None:
        if job not in self._jobs:
            return
        if job.answered:
            self._broken = job.what
            self._radio.say(f"{job.what} NOT loaded, and the old one stands: {reason}", dialect.MAV_SEVERITY_CRITICAL)
        else:
            self._radio.say(f"{job.what} refused: {reason}")
        self._finish(job, result)

    def _finish(self, job: Job, result: int) -> None:
        self._answer(job, result)
        if job in self._jobs:
            self._jobs.remove(job)
        self._release()

    def _answer(self, job: Job, result: int) -> None:
        if not job.answered:
            job.answered = True
            job.answer(result)

    def _release(self) -> None:
        if self._waiting and not self._jobs:
            then, self._waiting, broken, self._broken = self._waiting, None, self._broken, ""
            then(broken and f"the last {broken} was not loaded; upload it again, or start again to go without it")
