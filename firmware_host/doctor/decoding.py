"""Read a capture or a live port, and convert its messages to JSON, for the `decode` command."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ctrl_core.errors import InputError
from firmware_host.devices.framing import Decoder
from firmware_host.devices.messages import Message, Other
from firmware_host.devices.table import DEVICES
from firmware_host.ports import READ_BYTES, has_baud, listen_to_port, open_port


def decoder_for(name: str) -> Decoder:
    """Return a new decoder for MAVLink, or for a device's protocol by its name."""
    if name == "mavlink":
        from firmware_host.devices.mavlink import MavlinkDecoder

        return MavlinkDecoder()
    if name not in DEVICES:
        raise InputError(f"FORMAT: no format called {name!r}; use one of {', '.join(DEVICES)}, mavlink")
    return DEVICES[name].decoder()


def read_chunks(source: str, baud: int, protocol: str) -> Iterator[bytes]:
    """Yield the bytes of a live port, a file, or stdin for `-`. A device that must be polled is polled."""
    if not has_baud(source) or (Path(source).is_char_device() and source not in ("/dev/null", "/dev/stdin")):
        request = DEVICES[protocol].request if protocol in DEVICES else b""
        yield from listen_to_port(open_port(source, baud), request)
    else:
        with open(0 if source == "-" else source, "rb", buffering=0) as file:
            yield from iter(lambda: file.read(READ_BYTES), b"")


def _json_safe(value: Any) -> Any:
    """Return the value with None for each non-finite number and a list for bytes, since JSON has neither."""
    if isinstance(value, dict):
        return {key: _json_safe(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | bytes | bytearray):
        return [_json_safe(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_line(message: Message) -> str:
    """Return a message as one line of JSON."""
    if isinstance(message, Other):
        return json.dumps(_json_safe({"type": message.type, **message.fields}))
    fields = {key: value for key, value in message._asdict().items() if value is not None or key == "velocity_mps"}
    return json.dumps({"type": type(message).__name__.lower(), **fields})
