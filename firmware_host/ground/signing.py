"""MAVLink 2 message signing, for a computer whose clock cannot be trusted.

A frame's timestamp is compared only with those of other correctly signed frames. The newest timestamp of each stream is
kept in a file, so that a frame that was obeyed before a restart cannot be replayed after it. A stream is one
combination of system id, component id and link id.

pymavlink's own check is not used. It stores a frame's timestamp before it checks the signature, so one forged frame
would lock the real ground station out.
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
from firmware_host.ground.rate_limiter import Clock

EPOCH_S = 1_420_070_400  # signing timestamps count from 1 January 2015, which is this Unix time
TICKS_PER_S = 100_000  # signing timestamps are in ticks of 10 microseconds
NEW_STREAM_LAG_TICKS = 60 * TICKS_PER_S  # how far a new stream may lag the newest timestamp
# Some ground stations count from their local midnight. Time zones are quarter hours apart, and span 26 hours.
ZONE_STEP_TICKS = 15 * 60 * TICKS_PER_S
ZONE_SPAN_TICKS = 26 * 3600 * TICKS_PER_S
MAX_STREAMS = 256
_TIMESTAMP_LIMIT = 1 << 48  # a timestamp has 48 bits


def _read_timestamps(path: Path) -> tuple[int, dict[str, int]]:
    """Read the stamp file, and return the timestamp that a new stream must exceed and each known stream's newest.

    A missing file gives 0 and no streams. A damaged file raises `InputError`.
    """
    saved: tuple[int, dict[str, int]] | None = None
    try:
        match json.loads(path.read_bytes()):
            case {"format": 1, "newest": newest}:
                saved = newest, {}
            case {"floor": floor, "streams": dict(streams)}:
                saved = floor, streams
    except FileNotFoundError:
        return 0, {}
    except ValueError:
        pass
    if saved and all(
        type(timestamp) is int and 0 <= timestamp < _TIMESTAMP_LIMIT for timestamp in (saved[0], *saved[1].values())
    ):
        return saved
    raise InputError(f"ground_station.stamp_file: {path}: not a stamp file; delete it and change the key")


class Signing:
    """The signing key and the timestamps: it verifies incoming frames, and gives the timestamps of outgoing ones."""

    def __init__(self, key: bytes, stamp_file: Path, clock: Clock) -> None:
        self.key = key
        self._file, self._clock = stamp_file, clock
        self._saved = False
        self._last_sent = 0
        # The newest timestamp accepted since the start, and the clock's time when it came.
        self._newest_since_start: tuple[int, float] | None = None
        try:
            self._floor, self._streams = _read_timestamps(stamp_file)
            self.save()
        except OSError as error:
            raise InputError(
                f"ground_station.stamp_file: {stamp_file}: {error.strerror}; "
                "name a file in a folder that this user can write to"
            ) from None
        self._newest, self._newest_at_s = max([self._floor, *self._streams.values()]), clock()

    def verify(self, frame: Frame) -> str:
        """Check a frame's signature and timestamp, and return the reason for rejecting it, or "" if it passes.

        The timestamp of a frame that passes is stored, so each frame passes only once.
        """
        raw = frame.raw
        if raw[0] != 0xFD or not raw[2] & 1:  # MAVLink 2's start byte, and its flag for a signed frame
            return "not signed"
        # A signed frame ends with the link id (1 byte), the timestamp (6 bytes) and the signature (6 bytes).
        if not hmac.compare_digest(hashlib.sha256(self.key + raw[:-6]).digest()[:6], raw[-6:]):
            return "wrong signature"
        stream, timestamp = f"{frame.system}.{frame.component}.{raw[-13]}", int.from_bytes(raw[-12:-6], "little")
        if timestamp <= self._streams.get(stream, self._floor) or not (
            stream in self._streams or self._is_recent(timestamp)
        ):
            return "replayed, or the station's clock is behind"
        self._streams[stream], self._saved = timestamp, False
        if len(self._streams) > MAX_STREAMS:
            self._floor = max(self._floor, self._streams.pop(min(self._streams, key=self._streams.__getitem__)))
        if self._newest_since_start is None or timestamp > self._newest_since_start[0]:
            self._newest_since_start = timestamp, self._clock()
        if timestamp > self._newest:
            self._newest, self._newest_at_s = timestamp, self._clock()
        return ""

    def _is_recent(self, timestamp: int) -> bool:
        """Return whether the first timestamp of a new stream could be the present time in some time zone.

        The present is judged from the newest frame accepted since the start. Until there is one, the timestamp only has
        to be no further behind the newest saved one than time zones can explain.
        """
        if self._newest_since_start is None:
            return timestamp > self._newest - ZONE_SPAN_TICKS - NEW_STREAM_LAG_TICKS
        newest, received_s = self._newest_since_start
        lag = newest + (self._clock() - received_s) * TICKS_PER_S - timestamp
        fits_time_zone = (
            lag < ZONE_SPAN_TICKS + NEW_STREAM_LAG_TICKS
            and abs(math.remainder(lag, ZONE_STEP_TICKS)) < NEW_STREAM_LAG_TICKS
        )
        return fits_time_zone or timestamp > newest - NEW_STREAM_LAG_TICKS

    def save(self) -> None:
        """Write the timestamps to the stamp file if they changed, and return once they would survive a power cut."""
        if self._saved:
            return
        temporary = self._file.with_name(self._file.name + ".new")
        with temporary.open("w") as file:
            json.dump({"format": FORMAT, "floor": self._floor, "streams": self._streams}, file)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(self._file)
        folder = os.open(self._file.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
        self._saved = True

    def next_timestamp(self) -> int:
        """Return the timestamp for the next outgoing frame, which is always later than the last.

        It is never behind the ground stations' time, in case this computer's clock is.
        """
        station_time = self._newest + (self._clock() - self._newest_at_s) * TICKS_PER_S
        self._last_sent = max(self._last_sent + 1, int(station_time), int((time.time() - EPOCH_S) * TICKS_PER_S))
        return self._last_sent % _TIMESTAMP_LIMIT
