import gc
import weakref
import zlib

from flying import scenario

from ctrl_core.kernel.binding import Kernel, ffi
from ctrl_core.onboard.kernel_config.build import build_kernel_config
from firmware_host.links.base import LinkContext
from firmware_host.links.orders import OrderListener, encode_order


def test_a_kernel_that_took_a_new_path_can_be_collected():
    table = build_kernel_config(scenario(path__control_points=[[0, 0, 50], [700, 0, 50]]).config.mission).table
    kernel_config = build_kernel_config(scenario().config.mission)
    gc.collect()
    load, notes, kernel = table.cells + table.legs + b"{}", [], Kernel(kernel_config)
    gc.collect(0)  # a kernel that is one generation older than its path is cleared after it
    orders = OrderListener(LinkContext(kernel, None, notes.append))
    orders.receive(0, encode_order({"op": "cells", "offset": 0, "size": len(load)}, load), 0)
    take = {"op": "path", "legs": len(table.legs), "settings": 2, "crc": zlib.crc32(load), "limits": {}}
    orders.receive(0, encode_order(take, bytes(ffi.sizeof("pm_fences"))), 0)
    assert ([note["kind"] for note in notes], round(kernel.c.path.length_m)) == (["mission"], 700)

    kernel.cycle, watched = kernel, weakref.ref(kernel)
    del kernel, orders
    gc.collect()
    assert watched() is None
