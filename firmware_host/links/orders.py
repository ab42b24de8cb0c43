"""Encoding and execution of an operator's orders.

Orders reach the loop as bytes on one more port, so they are recorded and replayed like sensor data.
Each is one datagram: a line of JSON, then any bytes that go with it.

    {"op": "arm", "id": 6}                                                   does nothing if already armed
    {"op": "mode", "mode": "hold", "id": 7}                                  never arms
    {"op": "set", "field": "guidance.approach_m", "value": 200, "id": 8}     one of ADJUSTABLE_PARAMETERS
    {"op": "cells", "offset": 0, "size": 655360} + bytes                     part of an upload; "path" then applies it
    {"op": "path", "legs": 112, "settings": 80, "crc": 123, "limits": {}, "id": 9} + fences
    {"op": "fix", "north_m": 1, "east_m": 2, "error_m": 3}

An upload is a path table's cells, then its legs, then the changed settings as JSON. The "path" order gives the sizes
of the last two in bytes. With no legs the path stays as it is. The settings are passed on in an event of kind
"mission". The keys of `limits` are among MISSION_DERIVED_LIMITS, and the fences are the bytes of the kernel's struct.

An order with an `id` is answered by an event of kind "order", with that `id`, `accepted` and `text`.
"""

import functools
import json
import math
import zlib
from typing import Any

from ctrl_core.kernel.binding import MODES, MissionTable, ffi, hazard_names, lib
from firmware_host.links.adjustable import ADJUSTABLE_PARAMETERS, CONFIG_PATHS, MISSION_DERIVED_LIMITS
from firmware_host.links.base import LinkContext

MAX_ORDER_BYTES = 32_768
MAX_UPLOAD_BYTES = 16_000_000


def encode_order(order: dict[str, Any], data: bytes = b"") -> bytes:
    """Return the datagram for an order: a line of JSON, followed by `data`."""
    return json.dumps(order).encode() + b"\n" + data


class OrderListener:
    """The listener on the operator's port, which executes each order on the kernel."""

    def __init__(self, context: LinkContext) -> None:
        self._kernel, self._log_event = context.kernel, context.log_event
        self._upload = bytearray()
        self._upload_size = self._upload_crc = 0

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        """Execute one order, and log the result if the order is refused or has an `id`.

        It always returns False, since an order is never an IMU packet.
        """
        if not data:
            self._log_event({"kind": "port", "text": "the ground station's process has gone"})
            return False
        line, _, payload = data.partition(b"\n")
        order: dict[str, Any] = {}
        try:
            order = dict(json.loads(line))
            refusal = self._execute(order, payload, now_ns)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
            refusal = f"not understood ({error})"
        if refusal or "id" in order:
            summary = " ".join(str(order[key]) for key in ("op", "mode", "field", "value") if key in order)
            text = f"{summary}: {'refused: ' + refusal if refusal else 'done'}"
            self._log_event({"kind": "order", "id": order.get("id"), "accepted": not refusal, "text": text})
        return False

    def discard(self, port: int) -> None:
        """Do nothing: each order is one datagram, so no partial order is ever buffered."""

    def _execute(self, order: dict[str, Any], payload: bytes, now_ns: int) -> str:
        """Execute a parsed order, and return the reason for refusing it, or "" if it was accepted."""
        kernel = self._kernel
        armed = kernel.outputs.status.mode != lib.PM_MODE_DISARMED
        match order["op"]:
            case "arm":
                return "" if armed else self._request_mode("ready")
            case "mode":
                return self._request_mode(order["mode"]) if armed or order["mode"] == "disarmed" else "not armed"
            case "set" if order["field"] not in ADJUSTABLE_PARAMETERS.values():
                return "it cannot be changed while the loop runs"
            case "set":
                self._set_parameter(order["field"].split("."), order["value"])
            case "cells":
                self._append_upload(order["offset"], order["size"], payload)
            case "path":
                # If parts were discarded after a stall, the rest could complete an earlier upload.
                if self._upload_size != len(self._upload) or self._upload_crc != order["crc"]:
                    return "part of the path is missing"
                self._apply_upload(order["legs"], order["settings"], order["limits"], payload)
            case "fix":
                lib.pm_feed_fix(kernel.c, now_ns / 1e9, order["north_m"], order["east_m"], order["error_m"])
            case other:
                return f"no order called {other!r}"
        return ""

    def _request_mode(self, mode: str) -> str:
        """Ask the kernel to change mode, and return the reason that it refused, or "" if it accepted."""
        answer = lib.pm_request(self._kernel.c, MODES.index(mode))
        return "" if answer.granted else ", ".join(hazard_names(answer.hazards)) or "it is not possible"

    def _set_parameter(self, field: list[str], value: float) -> None:
        """Set one value in the kernel configuration. `field` is its dotted name, split at the dots."""
        if math.isnan(value):
            raise ValueError("not a number")
        *parents, last = *CONFIG_PATHS[field[0]], *field[1:]
        node = functools.reduce(getattr, parents, self._kernel.config)
        if last.isdecimal():
            node[int(last)] = value
        else:
            setattr(node, last, value)
        if field[0] != "failsafes":  # changing a limit causes no step in the plane commands
            lib.pm_blend_commands(self._kernel.c)

    def _apply_upload(self, legs_size: int, settings_size: int, limits: dict[str, float], fence_bytes: bytes) -> None:
        """Give the kernel the uploaded path, the fences and the failsafe limits, and log the changed settings.

        Everything is validated before anything changes.
        """
        kernel, upload, fences = self._kernel, self._upload, ffi.new("pm_fences *")
        ffi.buffer(fences)[:] = fence_bytes
        spans = [(fence.first, fence.first + fence.corners) for fence in fences.fence[0 : fences.count]]
        values = {name: float(value) for name, value in limits.items() if name in MISSION_DERIVED_LIMITS}
        if not all(0 <= first < end <= lib.PM_MAX_CORNERS for first, end in spans) or any(
            map(math.isnan, values.values())
        ):
            raise ValueError("not fences and limits")
        settings_json = upload[-settings_size:].decode()
        if legs_size:
            leg_bytes = bytes(upload[-legs_size - settings_size : -settings_size])
            # Truncate in place. A copy is slow, and Python 3.11 crashes on collecting a view that the kernel holds.
            del upload[-legs_size - settings_size :]
            kernel.set_path(MissionTable(upload, leg_bytes))
        kernel.config.supervisor.fences = fences[0]
        lib.pm_fences_changed(kernel.c)
        for name, value in values.items():
            setattr(kernel.config.supervisor, name, value)
        self._log_event(
            {
                "kind": "mission",
                "text": f"a new {'mission' if legs_size else 'fence'} was taken",
                "settings": settings_json,
            }
        )
        self._upload, self._upload_size = bytearray(), 0

    def _append_upload(self, offset: int, size: int, part: bytes) -> None:
        """Append one part to an upload of `size` bytes in all. An `offset` of 0 starts a new upload."""
        if offset == 0 and size <= MAX_UPLOAD_BYTES:
            self._upload, self._upload_size, self._upload_crc = bytearray(), size, 0
        if offset != len(self._upload) or offset + len(part) > self._upload_size:
            raise ValueError("cells out of order")
        self._upload += part  # grown a little at a time, because allocating locked memory is slow
        self._upload_crc = zlib.crc32(part, self._upload_crc)
