"""Reading of the MAVLink signing key from a key file or a passphrase file.

No error message quotes the contents of either file.
"""

import codecs
import hashlib
import re
import stat
from pathlib import Path

from ctrl_core.errors import InputError

MAX_FILE_BYTES = 1024
MIN_PASSPHRASE_LENGTH = 8


def _read_secret(path: Path, where: str) -> str:
    """Return the stripped text of a secret file, which must be a small regular file that is not open to all users.

    `where` begins each error message.
    """
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            raise InputError(f"{where}: not a file; name the file that holds the secret")
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{where}: {error.strerror}; name a file that this user can read") from None
    if mode & (stat.S_IROTH | stat.S_IWOTH):
        raise InputError(f"{where}: open to every user of this computer; run chmod 600 on it")
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{where}: over {MAX_FILE_BYTES} bytes; name a file that holds the secret alone")
    try:
        return data.decode(
            "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        ).strip()
    except UnicodeDecodeError:
        raise InputError(f"{where}: not text; save it as UTF-8") from None


def read_key(path: Path) -> bytes:
    """Return the 32-byte signing key from a file that holds it as 64 hexadecimal digits."""
    where = f"ground_station.key_file: {path}"
    if not re.fullmatch(r"[0-9a-fA-F]{64}", text := _read_secret(path, where)) or not int(text, 16):
        raise InputError(
            f"{where}: must hold 64 hexadecimal digits, not all zero; see openssl rand -hex 32, or use passphrase_file"
        )
    return bytes.fromhex(text)


def read_passphrase(path: Path) -> bytes:
    """Return the signing key for the passphrase in a file: its SHA-256, as QGroundControl and MAVProxy derive it."""
    where = f"ground_station.passphrase_file: {path}"
    if len(text := _read_secret(path, where)) < MIN_PASSPHRASE_LENGTH or len(text.splitlines()) > 1:
        raise InputError(f"{where}: must hold one line, of {MIN_PASSPHRASE_LENGTH} characters or more")
    return hashlib.sha256(text.encode()).digest()
