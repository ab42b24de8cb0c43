"""The file names and message layouts of a recording.

Ticks and wire traffic are CDR with ROS 2 message definitions as their schemas. CDR lays numbers out as C does, so the
kernel's output struct is written unchanged, and any MCAP tool can decode it.
"""

import re
import struct
from pathlib import Path

import numpy as np

from ctrl_core.kernel.binding import ffi
from ctrl_core.kernel.structs import dtype_of
from ctrl_core.onboard.loop import Timing

RECORDING_FILE = "recording.mcap"  # the controller's recording, or its first part
TRUTH_FILE = "truth.mcap"  # the plant's true states
METADATA_FILE = "metadata.yaml"  # makes the folder a ROS 2 bag
CDR_HEADER = b"\x00\x01\x00\x00"  # starts every CDR message, and means little-endian
OUTPUTS_DTYPE = dtype_of(ffi, "pm_outputs")
TICK_DTYPE = np.dtype(OUTPUTS_DTYPE.descr + [(name, "<i8") for name in Timing._fields])
# The bytes received or sent on a port. The header is the CDR header, the port and the length.
BYTES_SCHEMA = "uint32 port\nuint8[] data\n"
BYTES_HEADER = struct.Struct("<4sII")

_ROS_TYPES = {"<f8": "float64", "<i4": "int32", "<u4": "uint32", "<i8": "int64", "<u8": "uint64"}


def list_parts(folder: Path) -> list[Path]:
    """Return the files (parts) of the controller's recording in `folder`, in the order written."""
    return sorted(folder.glob("recording*.mcap"), key=lambda path: (len(path.name), path.name))


def schema_from_dtype(dtype: np.dtype[np.void]) -> str:
    """Return the ROS 2 message definition for a structured NumPy dtype."""
    lines = []
    for name in dtype.names or ():
        field = dtype[name]
        lines.append(f"{_ROS_TYPES[field.base.str]}{''.join(f'[{n}]' for n in field.shape)} {name}\n")
    return "".join(lines)


def dtype_from_schema(schema: str) -> np.dtype[np.void]:
    """Return the structured NumPy dtype for a ROS 2 message definition.

    Readers use the schema stored in the file, so a recording stays readable when the structs change.
    """
    codes = {ros: code for code, ros in _ROS_TYPES.items()}
    fields = re.findall(r"^(\w+)(?:\[(\d+)\])? (\w+)$", schema, flags=re.MULTILINE)
    return np.dtype([(name, codes[kind], (int(n),) if n else ()) for kind, n, name in fields], align=True)
