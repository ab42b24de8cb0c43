"""Asks the operating system for what a real-time loop needs, and says what it got."""

import ctypes
import gc
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the events' module loads the kernel, which not every caller needs
    from ctrl_core.onboard.events import RealTimeRights

_libc = ctypes.CDLL(None, use_errno=True)
_MCL_CURRENT_AND_FUTURE = 3
_PR_SET_PDEATHSIG, _PR_SET_TIMERSLACK = 1, 29


def claim(priority: int, core: int | None) -> "RealTimeRights":
    """Stops the collector and, unless `priority` is 0, takes SCHED_FIFO, a core and locked memory.

    Returns how each went. The tick makes no reference cycles, so there is nothing to collect.
    """
    gc.collect()
    gc.freeze()
    gc.disable()
    _libc.prctl(_PR_SET_TIMERSLACK, 1, 0, 0, 0)
    if priority == 0:
        return {"scheduling": "ordinary, as asked"}
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
        scheduling = f"SCHED_FIFO {priority}"
    except OSError:
        scheduling = f"ordinary: SCHED_FIFO was refused (raise the rtprio limit to {priority})"
    core = max(os.sched_getaffinity(0)) if core is None else core
    try:
        os.sched_setaffinity(0, {core})
        pinning = str(core)
    except (OSError, OverflowError):
        pinning = f"not pinned: core {core} is not available"
    memory = "locked" if _lock_memory() else "not locked (raise the memlock limit)"
    return {"scheduling": scheduling, "core": pinning, "memory": memory}


def first_core() -> int:
    return min(os.sched_getaffinity(0))


def share_core() -> None:
    """For the two sides of a lockstep run. They never run at once, and waking another core is slow."""
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[os.getppid() % len(cores)]})


def release() -> None:
    """Back to ordinary scheduling, before slow work."""
    os.sched_setscheduler(0, os.SCHED_OTHER | os.SCHED_RESET_ON_FORK, os.sched_param(0))
    _libc.munlockall()
    gc.enable()


def _lock_memory() -> bool:
    if _libc.mlockall(_MCL_CURRENT_AND_FUTURE) != 0:
        return False
    try:  # under a tight limit, locking succeeds and a later allocation fails
        bytearray(32_000_000)
    except MemoryError:
        _libc.munlockall()
        return False
    return True


def end_with_parent(signal_number: int) -> None:
    _libc.prctl(_PR_SET_PDEATHSIG, signal_number, 0, 0, 0)
