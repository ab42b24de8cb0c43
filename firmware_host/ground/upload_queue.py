"""The queue that plans uploads and sends them to the loop, one at a time, while the server goes on answering.

A long mission takes seconds to lay out and send, but QGroundControl waits only 1.5 s for MISSION_ACK, and does not
retry. So an upload that has passed the quick checks is acknowledged at a deadline, even if the loop does not have it
yet. An order to start the mission waits for it.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

from firmware_host.devices.mavlink import dialect
from firmware_host.ground.loop_client import LoopClient, ResultCallback
from firmware_host.ground.mission_update import MissionUpdate
from firmware_host.ground.rate_limiter import Clock
from firmware_host.ground.station_link import StationLink

ACK_DEADLINE_S = 1.0  # an upload that is still loading after this long is acknowledged as accepted
START_TIMEOUT_S = 10.0  # the operator would not expect the vehicle to start any later than this
MAX_JOBS = 4

PlanningTask = Callable[[], MissionUpdate]
TaskSubmitter = Callable[[PlanningTask], "Future[MissionUpdate]"]  # starts a task, as an executor's `submit` does


def run_inline(task: PlanningTask) -> "Future[MissionUpdate]":
    """Run `task` in the calling thread, and return a finished future that holds its result or its exception."""
    future: Future[MissionUpdate] = Future()
    try:
        future.set_result(task())
    except Exception as error:
        future.set_exception(error)
    return future


@dataclass(eq=False)
class UploadJob:
    """A complete upload that is waiting to be planned and sent to the loop."""

    name: str  # "mission" or "fence", for messages
    prepare: Callable[[], PlanningTask]  # called when its turn comes, so that it builds on earlier uploads
    apply: Callable[[MissionUpdate], None]  # called once the loop has accepted the update
    acknowledge: Callable[[int], Any]  # sends MISSION_ACK with this result
    ack_deadline_s: float = 0.0
    acknowledged: bool = False
    future: "Future[MissionUpdate] | None" = None
    sent: bool = False  # the update has been queued for the loop


class UploadQueue:
    """The queue of complete uploads, each of which is planned by `submit` and then sent to the loop."""

    def __init__(self, link: StationLink, loop: LoopClient, clock: Clock, submit: TaskSubmitter) -> None:
        self._link, self._loop, self._clock, self._submit = link, loop, clock, submit
        self._jobs: deque[UploadJob] = deque()
        self._waiting_start: ResultCallback | None = None
        self._start_deadline_s = 0.0
        self._failed_after_ack = ""  # the name of an upload that failed after it was acknowledged

    @property
    def busy(self) -> bool:
        """Whether any upload is still being planned or sent."""
        return bool(self._jobs)

    @property
    def full(self) -> bool:
        return len(self._jobs) >= MAX_JOBS

    def add(self, job: UploadJob) -> None:
        """Queue an upload, set the deadline for its acknowledgement, and start planning it if it is first."""
        job.ack_deadline_s = self._clock() + ACK_DEADLINE_S
        self._jobs.append(job)
        self.step()

    def call_when_loaded(self, callback: ResultCallback | None) -> None:
        """Call `callback` once no upload is queued, with the reason that the mission must not start, or "".

        It replaces any callback that is still waiting, and None only cancels that one. After `START_TIMEOUT_S` of
        waiting, the callback is given a refusal.
        """
        self._waiting_start, self._start_deadline_s = callback, self._clock() + START_TIMEOUT_S
        self._release_waiting_start()

    def step(self) -> None:
        """Advance the queue without waiting: handle the time-outs, then plan or send the first upload."""
        if self._waiting_start and self._clock() > self._start_deadline_s:
            callback, self._waiting_start = self._waiting_start, None
            callback("the upload is still loading; start again when it is accepted")
        for job in self._jobs:
            if self._clock() >= job.ack_deadline_s:
                self._acknowledge_once(job, dialect.MAV_MISSION_ACCEPTED)
        if not self._jobs or (job := self._jobs[0]).sent:
            return
        job.future = job.future or self._submit(job.prepare())
        if not job.future.done():
            return
        try:
            update = job.future.result()
        except Exception as error:  # no error from an upload may cost the operator the link
            self._fail_job(job, str(error), getattr(error, "result", dialect.MAV_MISSION_INVALID))
            return
        job.sent = True
        on_result = partial(self._handle_loop_result, job, update)
        self._loop.queue_update(update.table, update.fences, update.limits, update.settings, on_result)

    def _handle_loop_result(self, job: UploadJob, update: MissionUpdate, failure: str) -> None:
        """Finish an upload with the loop's answer: apply it and tell the operator, or report the `failure`."""
        if failure:
            self._fail_job(job, failure, dialect.MAV_MISSION_ERROR)
            return
        job.apply(update)
        for text in update.status_texts:
            self._link.send_status_text(text, dialect.MAV_SEVERITY_INFO)
        self._failed_after_ack = "" if self._failed_after_ack == job.name else self._failed_after_ack
        self._finish_job(job, dialect.MAV_MISSION_ACCEPTED)

    def _fail_job(self, job: UploadJob, reason: str, result: int) -> None:
        """Tell the operator why an upload failed, and finish it with the MAV_MISSION_RESULT `result`.

        If it was already acknowledged as accepted, the message is critical, and the next start is refused.
        """
        if job not in self._jobs:
            return
        if job.acknowledged:
            self._failed_after_ack = job.name
            self._link.send_status_text(
                f"{job.name} NOT loaded, and the old one stands: {reason}", dialect.MAV_SEVERITY_CRITICAL
            )
        else:
            self._link.send_status_text(f"{job.name} refused: {reason}")
        self._finish_job(job, result)

    def _finish_job(self, job: UploadJob, result: int) -> None:
        """Acknowledge an upload, remove it from the queue, and release a mission start that was waiting for it."""
        self._acknowledge_once(job, result)
        if job in self._jobs:
            self._jobs.remove(job)
        self._release_waiting_start()

    def _acknowledge_once(self, job: UploadJob, result: int) -> None:
        """Acknowledge an upload with the MAV_MISSION_RESULT `result`, unless it has been acknowledged already."""
        if not job.acknowledged:
            job.acknowledged = True
            job.acknowledge(result)

    def _release_waiting_start(self) -> None:
        """Let a mission start that was waiting for uploads go ahead, if the queue is empty, by calling its callback.

        If an upload failed after it was acknowledged, the callback is given a refusal. That happens once, so a second
        start goes ahead.
        """
        if self._waiting_start and not self._jobs:
            callback, self._waiting_start = self._waiting_start, None
            failed, self._failed_after_ack = self._failed_after_ack, ""
            callback(failed and f"the last {failed} was not loaded; upload it again, or start again to go without it")
