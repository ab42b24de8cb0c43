"""Request real-time scheduling, a CPU core and locked memory from Linux, and report what was granted."""

import ctypes
import gc
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the events' module loads the kernel, which not every caller needs
    from ctrl_core.onboard.events import RealTimeRights

_libc = ctypes.CDLL(None, use_errno=True)
_MCL_CURRENT_AND_FUTURE = 3  # mlockall: lock the pages that are mapped now, and those mapped later
_PR_SET_PDEATHSIG = 1  # prctl: set the signal that this process gets when its parent exits
_PR_SET_TIMERSLACK = 29  # prctl: set how late a timer may expire, in nanoseconds


def request_rights(priority: int, core: int | None) -> "RealTimeRights":
    """Set this process up for real-time work, and return a description of what was granted or refused.

    It always stops the garbage collector and minimises the timer slack. A tick makes no reference cycles, so there is
    nothing to collect. Unless `priority` is 0, it also requests SCHED_FIFO at that priority, pins the process to
    `core` (by default the last one), and locks its memory.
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
    """Return the lowest-numbered CPU core that this process may run on."""
    return min(os.sched_getaffinity(0))


def pin_to_shared_core() -> None:
    """Pin this process to a CPU core chosen from its parent's process id, so that its siblings choose the same one.

    This is for the two sides of a lockstep run. They never run at the same time, and waking another core is slow.
    """
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[os.getppid() % len(cores)]})


def release_rights() -> None:
    """Return to ordinary scheduling, unlock the memory and restart the garbage collector. Call it before slow work."""
    os.sched_setscheduler(0, os.SCHED_OTHER | os.SCHED_RESET_ON_FORK, os.sched_param(0))
    _libc.munlockall()
    gc.enable()


def _lock_memory() -> bool:
    """Lock this process's memory in RAM, and return whether that worked and left room for more allocations."""
    if _libc.mlockall(_MCL_CURRENT_AND_FUTURE) != 0:
        return False
    try:  # under a tight limit, locking succeeds and a later allocation fails
        bytearray(32_000_000)
    except MemoryError:
        _libc.munlockall()
        return False
    return True


def set_parent_death_signal(signal_number: int) -> None:
    """Ask Linux to send this signal to this process when its parent exits."""
    _libc.prctl(_PR_SET_PDEATHSIG, signal_number, 0, 0, 0)
