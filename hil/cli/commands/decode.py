"""planesman decode"""

import contextlib
import json
import math
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ctrl_core.errors import InputError
from firmware_host.devices.framing import Decoder
from firmware_host.devices.messages import Message, Other
from firmware_host.devices.table import DEVICES
from firmware_host.ports import READ_BYTES, has_baud, open_port, overhear

TLOG_STAMP_BYTES = 8


def _decoder(name: str) -> Decoder:
    if name == "mavlink":
        from firmware_host.devices.mavlink import MavlinkDecoder

        return MavlinkDecoder()
    if name not in DEVICES:
        raise InputError(f"FORMAT: no format called {name!r}; use one of {', '.join(DEVICES)}, mavlink")
    return DEVICES[name].decoder()


def _reads(source: str, baud: int, request: bytes) -> Iterator[bytes]:
    if not has_baud(source) or (Path(source).is_char_device() and source not in ("/dev/null", "/dev/stdin")):
        yield from overhear(open_port(source, baud), request)
    else:
        with open(0 if source == "-" else source, "rb", buffering=0) as file:
            yield from iter(lambda: file.read(READ_BYTES), b"")


def _strict(value: Any) -> Any:
    """JSON has no NaN, and no bytes."""
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | bytes | bytearray):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _line(message: Message) -> str:
    if isinstance(message, Other):
        return json.dumps(_strict({"type": message.type, **message.fields}))
    fields = {key: value for key, value in message._asdict().items() if value is not None or key == "velocity_mps"}
    return json.dumps({"type": type(message).__name__.lower(), **fields})


def command(
    name: Annotated[
        str, typer.Argument(metavar="FORMAT", help="mavlink, or a device such as vectornav. A wrong name lists all.")
    ],
    source: Annotated[str, typer.Argument(metavar="FILE", help="A capture, - for stdin, or a live port.")],
    baud: Annotated[int, typer.Option(min=300, help="For a serial port.")] = 115200,
) -> None:
    """Print a capture or a live port as JSON lines, one for each valid message."""
    decoder, count = _decoder(name.lower()), 0
    request = DEVICES[name.lower()].request if name.lower() in DEVICES else b""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)

    def show(messages: list[Message]) -> None:
        nonlocal count
        count += len(messages)
        sys.stdout.writelines(_line(message) + "\n" for message in messages)
        sys.stdout.flush()

    with contextlib.suppress(KeyboardInterrupt):
        for data in _reads(source, baud, request):
            show(decoder.feed(data))
    show(decoder.finish())
    skipped = max(decoder.skipped_bytes - TLOG_STAMP_BYTES * count * source.endswith(".tlog"), 0)
    print(
        f"{count} messages; skipped {skipped} bytes, with {decoder.rejected} false or damaged starts", file=sys.stderr
    )
    if skipped and not count:
        print(f"planesman: nothing in it is {name}; check the format, and on a port the baud rate", file=sys.stderr)
        raise typer.Exit(1)
