"""An operator's orders. They reach the loop as bytes on one more port, so they are recorded and replayed.

Each is one datagram: a line of JSON, then any bytes that go with it.

    {"op": "arm", "id": 6}                                                   does nothing if already armed
    {"op": "mode", "mode": "hold", "id": 7}                                  never arms
    {"op": "set", "field": "guidance.approach_m", "value": 200, "id": 8}     one of ADJUSTABLE
    {"op": "cells", "offset": 0, "size": 655360} + bytes                     part of a load, which "path" then takes
    {"op": "path", "legs": 112, "settings": 80, "crc": 123, "limits": {}, "id": 9} + fences
    {"op": "fix", "north_m": 1, "east_m": 2, "error_m": 3}

A load is a table's cells, its legs, and the changed settings as JSON; the order gives the sizes of the last two. With
no legs the path stays as it is. The settings are passed on in an event of kind "mission". `limits` are of DERIVED, and
the fences are the kernel's struct.

An order with an `id` is answered by an event of kind "order", with that `id`, `accepted` and `text`.
"""

import json
import math
import zlib
from typing import Any

from ctrl_core.kernel.binding import MODES, Table, ffi, hazard_names, lib
from firmware_host.links.adjustable import ADJUSTABLE, DERIVED
from firmware_host.links.base import Hooks

MAX_ORDER_BYTES = 32_768
MAX_TABLE_BYTES = 16_000_000


def encode_order(order: dict[str, Any], data: bytes = b"") -> bytes:
    return json.dumps(order).encode() + b"\n" + data


class Orders:
    """Listens to the operator's port."""

    def __init__(self, hooks: Hooks) -> None:
        self._kernel, self._note = hooks.kernel, hooks.note
        self._table = bytearray()
        self._size = self._crc = 0

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        if not data:
            self._note({"kind": "port", "text": "the ground station's process has gone"})
            return False
        line, _, payload = data.partition(b"\n")
        order: dict[str, Any] = {}
        try:
            order = dict(json.loads(line))
            refusal = self._obey(order, payload, now_ns)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
            refusal = f"not understood ({error})"
        if refusal or "id" in order:
            what = " ".join(str(order[key]) for key in ("op", "mode", "field", "value") if key in order)
            text = f"{what}: {'refused: ' + refusal if refusal else 'done'}"
            self._note({"kind": "order", "id": order.get("id"), "accepted": not refusal, "text": text})
        return False

    def discard(self, port: int) -> None:
        """Each order is whole, so there is no part of one to forget."""

    def _obey(self, order: dict[str, Any], payload: bytes, now_ns: int) -> str:
        """Returns why not, or nothing."""
        kernel = self._kernel
        armed = kernel.outputs.status.mode != lib.PM_MODE_DISARMED
        match order["op"]:
            case "arm":
                return "" if armed else self._request("ready")
            case "mode":
                return self._request(order["mode"]) if armed or order["mode"] == "disarmed" else "not armed"
            case "set" if order["field"] not in ADJUSTABLE.values():
                return "it cannot be changed while the loop runs"
            case "set":
                self._set(order["field"].split("."), order["value"])
            case "cells":
                self._take_cells(order["offset"], order["size"], payload)
            case "path":
                # After a stall has swallowed some parts, the rest could complete an earlier table.
                if self._size != len(self._table) or self._crc != order["crc"]:
                    return "part of the path is missing"
                self._take_load(order["legs"], order["settings"], order["limits"], payload)
            case "fix":
                lib.pm_feed_fix(kernel.c, now_ns / 1e9, order["north_m"], order["east_m"], order["error_m"])
            case other:
                return f"no order called {other!r}"
        return ""

    def _request(self, mode: str) -> str:
        refusal = lib.pm_request(self._kernel.c, MODES.index(mode))
        return "it is not possible" if refusal >> lib.PM_HAZARDS else ", ".join(hazard_names(refusal))

    def _set(self, field: list[str], value: float) -> None:
        if math.isnan(value):
            raise ValueError("not a number")
        node = self._kernel.c.config
        for part in field[:-1]:
            node = node[int(part)] if part.isdecimal() else getattr(node, part)
        if field[-1].isdecimal():
            node[int(field[-1])] = value
        else:
            setattr(node, field[-1], value)
        if field[0] != "failsafes":  # a limit moves no plane
            lib.pm_soften(self._kernel.c)

    def _take_load(self, legs: int, settings: int, limits: dict[str, float], fence_bytes: bytes) -> None:
        """Whatever can be wrong with it is found before anything changes."""
        kernel, load, fences = self._kernel, self._table, ffi.new("pm_fences *")
        ffi.buffer(fences)[:] = fence_bytes
        spans = [(fence.first, fence.first + fence.corners) for fence in fences.fence[0 : fences.count]]
        values = {name: float(value) for name, value in limits.items() if name in DERIVED}
        if not all(0 <= first < end <= lib.PM_MAX_CORNERS for first, end in spans) or any(
            map(math.isnan, values.values())
        ):
            raise ValueError("not fences and limits")
        text = load[-settings:].decode()
        if legs:
            leg_bytes = bytes(load[-legs - settings : -settings])
            # Cut in place. A copy is slow, and Python 3.11 crashes on collecting a view that the kernel holds.
            del load[-legs - settings :]
            kernel.set_path(Table(load, leg_bytes))
        kernel.c.config.failsafes.fences = fences[0]
        kernel.c.supervisor.fence.grown_m = kernel.c.supervisor.fence.due_s = 0
        for name, value in values.items():
            setattr(kernel.c.config.failsafes, name, value)
        self._note({"kind": "mission", "text": f"a new {'mission' if legs else 'fence'} was taken", "settings": text})
        self._table, self._size = bytearray(), 0

    def _take_cells(self, offset: int, size: int, cells: bytes) -> None:
        if offset == 0 and size <= MAX_TABLE_BYTES:
            self._table, self._size, self._crc = bytearray(), size, 0
        if offset != len(self._table) or offset + len(cells) > self._size:
            raise ValueError("cells out of order")
        self._table += cells  # a little at a time: locked memory is slow to come by
        self._crc = zlib.crc32(cells, self._crc)
