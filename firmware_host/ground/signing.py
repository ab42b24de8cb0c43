"""MAVLink 2 signing, for a computer whose clock cannot be trusted.

Whether a frame is new is judged only against frames that the key's holders have signed. The newest such
time is kept in a file, so that what was obeyed before a restart cannot be played again after it.

pymavlink's own check is not used: it notes a frame's time before it looks at the signature, so one forged
frame would lock the real station out.
"""

import hashlib
import hmac
import json
import os
import re
import stat
import time
from pathlib import Path

from ctrl_core.errors import InputError
from firmware_host.devices.mavlink import Frame
from firmware_host.ground.budget import Clock

FORMAT = 1
EPOCH_S = 1_420_070_400
TICKS_PER_S = 100_000
NEW_STREAM_TICKS = 60 * TICKS_PER_S  # how far a station that is new to us may lag the newest one
_TIME_LIMIT = 1 << 48


def read_key(path: Path) -> bytes:
    """No message quotes the file's contents."""
    where = f"ground_station.key_file: {path}"
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            raise InputError(f"{where}: not a file; name the file that holds the key")
        with path.open("rb") as file:
            text = file.read(256).removeprefix(b"\xef\xbb\xbf").strip()
    except OSError as error:
        raise InputError(f"{where}: {error.strerror}; name a file that this user can read") from None
    if mode & (stat.S_IROTH | stat.S_IWOTH):
        raise InputError(f"{where}: open to every user of this computer; run chmod 600 on it")
    if not re.fullmatch(rb"[0-9a-fA-F]{64}", text) or not int(text, 16):
        raise InputError(f"{where}: must hold 64 hexadecimal digits, not all zero; see openssl rand -hex 32")
    return bytes.fromhex(text.decode())


def _read_stamp(path: Path) -> int:
    try:
        match json.loads(path.read_bytes()):
            case {"format": 1, "newest": int(newest)} if 0 <= newest < _TIME_LIMIT:
                return newest
    except FileNotFoundError:
        return 0
    except ValueError:
        pass
    raise InputError(f"ground_station.stamp_file: {path}: not a stamp file; delete it and change the key")


class Signing:
    def __init__(self, key: bytes, stamp_file: Path, clock: Clock) -> None:
        self.key = key
        self._file, self._clock = stamp_file, clock
        self._streams: dict[tuple[int, int, int], int] = {}
        self._saved = -1
        self._sent = 0
        try:
            self._before_restart = self._newest = _read_stamp(stamp_file)
            self.save()
        except OSError as error:
            raise InputError(
                f"ground_station.stamp_file: {stamp_file}: {error.strerror}; "
                "name a file in a folder that this user can write to"
            ) from None
        self._newest_at_s = clock()

    def objection(self, frame: Frame) -> str:
        """Why the frame is not to be obeyed, or nothing. A frame passes only once."""
        whole = frame.whole
        if whole[0] != 0xFD or not whole[2] & 1:
            return "not signed"
        if not hmac.compare_digest(hashlib.sha256(self.key + whole[:-6]).digest()[:6], whole[-6:]):
            return "wrong signature"
        stream, stamp = (frame.system, frame.component, whole[-13]), int.from_bytes(whole[-12:-6], "little")
        if stamp <= self._streams.get(stream, max(self._before_restart, self._newest - NEW_STREAM_TICKS)):
            return "replayed, or the station's clock is behind"
        self._streams[stream] = stamp
        if stamp > self._newest:
            self._newest, self._newest_at_s = stamp, self._clock()
        return ""

    def save(self) -> None:
        """Returns once the newest time would survive a power cut."""
        if self._saved == self._newest:
            return
        draft = self._file.with_name(self._file.name + ".new")
        with draft.open("w") as file:
            json.dump({"format": FORMAT, "newest": self._newest}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._file)
        folder = os.open(self._file.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
        self._saved = self._newest

    def next_stamp(self) -> int:
        """For a frame of ours. It follows the station's time, in case our own clock is behind."""
        theirs = self._newest + (self._clock() - self._newest_at_s) * TICKS_PER_S
        self._sent = max(self._sent + 1, int(theirs), int((time.time() - EPOCH_S) * TICKS_PER_S))
        return self._sent % _TIME_LIMIT
