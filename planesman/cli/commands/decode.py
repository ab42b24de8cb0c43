"""`planesman decode`: print a device's messages as JSON."""

import contextlib
import signal
import sys
from typing import Annotated

import typer

from planesman.cli.imports import gc_paused

TLOG_STAMP_BYTES = 8  # the time stamp before each message of a .tlog file


def command(
    name: Annotated[
        str, typer.Argument(metavar="FORMAT", help="mavlink, or a device such as vectornav. A wrong name lists all.")
    ],
    source: Annotated[str, typer.Argument(metavar="FILE", help="A capture, - for stdin, or a live port.")],
    baud: Annotated[int, typer.Option(min=300, help="For a serial port.")] = 115200,
) -> None:
    """Print a capture or a live port as JSON lines, one for each valid message."""
    with gc_paused():
        from firmware_host.devices.messages import Message
        from firmware_host.doctor.decoding import decoder_for, json_line, read_chunks

    decoder, count = decoder_for(name.lower()), 0
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)

    def print_messages(messages: list[Message]) -> None:
        nonlocal count
        count += len(messages)
        sys.stdout.writelines(json_line(message) + "\n" for message in messages)
        sys.stdout.flush()

    with contextlib.suppress(KeyboardInterrupt):
        for data in read_chunks(source, baud, name.lower()):
            print_messages(decoder.feed(data))
    print_messages(decoder.finish())
    skipped = max(decoder.skipped_bytes - TLOG_STAMP_BYTES * count * source.endswith(".tlog"), 0)
    print(
        f"{count} messages; skipped {skipped} bytes, with {decoder.rejected} false or damaged starts", file=sys.stderr
    )
    if skipped and not count:
        print(f"planesman: nothing in it is {name}; check the format, and on a port the baud rate", file=sys.stderr)
        raise typer.Exit(1)
