"""The `[ground_station]` table."""

import ipaddress
import re
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Section, document_folder, locate_file


def split_address(address: str) -> tuple[str, int]:
    """Return the numeric host and the port of a `HOST:PORT` address."""
    host, _, port = address.rpartition(":")
    try:
        number = ipaddress.ip_address(host.strip("[]").replace("localhost", "127.0.0.1"))
        if 0 < int(port) < 65536:
            return str(number), int(port)
    except ValueError:
        pass
    raise InputError(f"{address!r:.60} is not a numeric address and port; write it like 127.0.0.1:14555")


def is_loopback(address: str) -> bool:
    return ipaddress.ip_address(split_address(address)[0]).is_loopback


class GroundSettings(Section):
    """The `[ground_station]` table. The signing key itself is never a setting, because the settings are recorded."""

    listen: str = "127.0.0.1:14555"
    send_to: str | None = None  # the address of a station that does not send first
    system_id: Annotated[int, Field(ge=1, le=254)] = 1
    key_file: str | None = None
    passphrase_file: str | None = None
    stamp_file: str | None = None  # keeps the signing time stamp; beside the key, if left out
    allow_unsigned: bool = False
    mode_numbers: Literal["px4", "ardusub"] = "px4"  # those in the heartbeat; commands may use either

    @property
    def secret_file(self) -> str | None:
        """The file that holds the signing key or its passphrase, if there is one."""
        return self.key_file or self.passphrase_file

    @property
    def obeys_unsigned(self) -> bool:
        """Whether unsigned commands are obeyed: only with no key, and on loopback or with `allow_unsigned`."""
        return self.secret_file is None and (self.allow_unsigned or is_loopback(self.listen))

    @field_validator("listen", "send_to")
    @classmethod
    def _check_address(cls, address: str) -> str:
        split_address(address)
        return address

    @field_validator("key_file", "passphrase_file", "stamp_file")
    @classmethod
    def _find_file(cls, name: str, info: ValidationInfo) -> str:
        """Return the file's absolute path, and refuse a key that is given in place of a file's name."""
        if re.fullmatch(r"\s*[0-9a-fA-F]{64}\s*", name):
            raise InputError("that looks like a key; put it in a file, and give the file's name")
        return str(locate_file(name, document_folder(info)).absolute())

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Refuse two keys, a key with `allow_unsigned`, and a `send_to` that cannot be reached from `listen`."""
        if self.key_file and self.passphrase_file:
            raise InputError("key_file and passphrase_file each give the key; remove one of them")
        if self.secret_file and self.allow_unsigned:
            raise InputError("allow_unsigned would make the key pointless; remove one of them")
        if self.send_to and is_loopback(self.listen) and not is_loopback(self.send_to):
            raise InputError("send_to cannot be reached from loopback; set listen to this computer's address")
        return self
