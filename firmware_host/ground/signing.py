"""MAVLink 2 signing, for a computer whose clock cannot be trusted.

Whether a frame is new is judged only against frames that the key's holders have signed. Each sender's newest
time is kept in a file, so that what was obeyed before a restart cannot be played again after it.

pymavlink's own check is not used: it notes a frame's time before it looks at the signature, so one forged
frame would lock the real station out.
"""

import hashlib
import hmac
import json
import math
import os
import time
from pathlib import Path

from ctrl_core.errors import InputError
from ctrl_core.files.schema import FORMAT
from firmware_host.devices.mavlink import Frame
from firmware_host.ground.budget import Clock

EPOCH_S = 1_420_070_400
TICKS_PER_S = 100_000
NEW_STREAM_TICKS = 60 * TICKS_PER_S  # how far a station that is new to us may lag the newest one
# Some stations count from their local midnight. Time zones are quarter hours apart, and span 26 hours.
ZONE_TICKS, ZONES_TICKS = 15 * 60 * TICKS_PER_S, 26 * 3600 * TICKS_PER_S
MAX_STREAMS = 256
_TIME_LIMIT = 1 << 48


def _read_stamps(path: Path) -> tuple[int, dict[str, int]]:
    """A time that every sender must pass, and each known sender's own."""
    found: tuple[int, dict[str, int]] | None = None
    try:
        match json.loads(path.read_bytes()):
            case {"format": 1, "newest": newest}:
                found = newest, {}
            case {"floor": floor, "streams": dict(streams)}:
                found = floor, streams
    except FileNotFoundError:
        return 0, {}
    except ValueError:
        pass
    if found and all(type(stamp) is int and 0 <= stamp < _TIME_LIMIT for stamp in (found[0], *found[1].values())):
        return found
    raise InputError(f"ground_station.stamp_file: {path}: not a stamp file; delete it and change the key")


class Signing:
    def __init__(self, key: bytes, stamp_file: Path, clock: Clock) -> None:
        self.key = key
        self._file, self._clock = stamp_file, clock
        self._saved = False
        self._sent = 0
        self._present: tuple[int, float] | None = None  # the newest time heard since the start, and when
        try:
            self._floor, self._streams = _read_stamps(stamp_file)
            self.save()
        except OSError as error:
            raise InputError(
                f"ground_station.stamp_file: {stamp_file}: {error.strerror}; "
                "name a file in a folder that this user can write to"
            ) from None
        self._newest, self._newest_at_s = max([self._floor, *self._streams.values()]), clock()

    def objection(self, frame: Frame) -> str:
        """Why the frame is not to be obeyed, or nothing. A frame passes only once."""
        whole = frame.raw
        if whole[0] != 0xFD or not whole[2] & 1:
            return "not signed"
        if not hmac.compare_digest(hashlib.sha256(self.key + whole[:-6]).digest()[:6], whole[-6:]):
            return "wrong signature"
        stream, stamp = f"{frame.system}.{frame.component}.{whole[-13]}", int.from_bytes(whole[-12:-6], "little")
        if stamp <= self._streams.get(stream, self._floor) or not (stream in self._streams or self._is_timely(stamp)):
            return "replayed, or the station's clock is behind"
        self._streams[stream], self._saved = stamp, False
        if len(self._streams) > MAX_STREAMS:
            self._floor = max(self._floor, self._streams.pop(min(self._streams, key=self._streams.__getitem__)))
        if self._present is None or stamp > self._present[0]:
            self._present = stamp, self._clock()
        if stamp > self._newest:
            self._newest, self._newest_at_s = stamp, self._clock()
        return ""

    def _is_timely(self, stamp: int) -> bool:
        """For a sender that we have never obeyed: is it the present, in some time zone?"""
        if self._present is None:
            return stamp > self._newest - ZONES_TICKS - NEW_STREAM_TICKS
        newest, heard_s = self._present
        lag = newest + (self._clock() - heard_s) * TICKS_PER_S - stamp
        in_a_zone = lag < ZONES_TICKS + NEW_STREAM_TICKS and abs(math.remainder(lag, ZONE_TICKS)) < NEW_STREAM_TICKS
        return in_a_zone or stamp > newest - NEW_STREAM_TICKS

    def save(self) -> None:
        """Returns once the newest times would survive a power cut."""
        if self._saved:
            return
        draft = self._file.with_name(self._file.name + ".new")
        with draft.open("w") as file:
            json.dump({"format": FORMAT, "floor": self._floor, "streams": self._streams}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._file)
        folder = os.open(self._file.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
        self._saved = True

    def next_stamp(self) -> int:
        """For a frame of ours. It follows the station's time, in case our own clock is behind."""
        theirs = self._newest + (self._clock() - self._newest_at_s) * TICKS_PER_S
        self._sent = max(self._sent + 1, int(theirs), int((time.time() - EPOCH_S) * TICKS_PER_S))
        return self._sent % _TIME_LIMIT
