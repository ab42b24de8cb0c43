"""What a recording's messages look like.

Ticks and wire traffic are CDR with ROS 2 message definitions as their schemas. CDR lays numbers out as C
does, so the kernel's output struct is written as it stands, and any MCAP tool can decode it.
"""

import re
import struct
from pathlib import Path

import numpy as np

from ctrl_core.kernel.binding import ffi
from ctrl_core.kernel.structs import dtype_of
from ctrl_core.onboard.loop import Timing

RECORDING, TRUTH, METADATA = "recording.mcap", "truth.mcap", "metadata.yaml"
CDR = b"\x00\x01\x00\x00"  # little-endian
OUTPUTS = dtype_of(ffi, "pm_outputs")
TICK = np.dtype(OUTPUTS.descr + [(name, "<i8") for name in Timing._fields])
BYTES_SCHEMA = "uint32 port\nuint8[] data\n"
BYTES_HEADER = struct.Struct("<4sII")

_ROS_TYPES = {"<f8": "float64", "<i4": "int32", "<u4": "uint32", "<i8": "int64"}


def parts_in(folder: Path) -> list[Path]:
    """The controller's files, in order."""
    return sorted(folder.glob("recording*.mcap"), key=lambda path: (len(path.name), path.name))


def schema_of(record: np.dtype[np.void]) -> str:
    lines = []
    for name in record.names or ():
        field = record[name]
        lines.append(f"{_ROS_TYPES[field.base.str]}{''.join(f'[{n}]' for n in field.shape)} {name}\n")
    return "".join(lines)


def record_of(schema: str) -> np.dtype[np.void]:
    """Readers go by the schema in the file, so a recording outlives changes to the structs."""
    codes = {ros: code for code, ros in _ROS_TYPES.items()}
    fields = re.findall(r"^(\w+)(?:\[(\d+)\])? (\w+)$", schema, flags=re.MULTILINE)
    return np.dtype([(name, codes[kind], (int(n),) if n else ()) for kind, n, name in fields], align=True)
