import gc
import weakref
import zlib

import pytest
from flying import FedKernel, scenario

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


def answer_to(kernel, order):
    events = []
    OrderListener(LinkContext(kernel, None, events.append)).receive(0, encode_order(order | {"id": 1}), 0)
    return events[0]["text"].partition(": ")[2]


# Recordings hold orders, so these names must work for good, wherever the kernel comes to keep their values.
RELEASED_FIELDS = {
    "speed_mps": lambda config: config.vehicle.speed_mps,
    "adaptation": lambda config: config.control.adaptation,
    "guidance.target_gain": lambda config: config.guidance.target_gain,
    "guidance.attitude_gain": lambda config: config.guidance.attitude_gain,
    "guidance.approach_m": lambda config: config.guidance.approach_m,
    "autopilot.proportional.0": lambda config: config.control.paper.autopilot.proportional[0],
    "autopilot.proportional.1": lambda config: config.control.paper.autopilot.proportional[1],
    "autopilot.integral.0": lambda config: config.control.paper.autopilot.integral[0],
    "autopilot.integral.1": lambda config: config.control.paper.autopilot.integral[1],
    "failsafes.max_depth_m": lambda config: config.supervisor.max_depth_m,
    "failsafes.min_depth_m": lambda config: config.supervisor.min_depth_m,
    "failsafes.min_altitude_m": lambda config: config.supervisor.min_altitude_m,
    "failsafes.max_cross_track_m": lambda config: config.supervisor.max_cross_track_m,
    "failsafes.max_mission_s": lambda config: config.supervisor.max_mission_s,
}


@pytest.mark.parametrize("field", RELEASED_FIELDS)
def test_a_recorded_order_still_sets_its_field_and_no_other(field):
    kernel = FedKernel().kernel
    assert answer_to(kernel, {"op": "set", "field": field, "value": 7}) == "done"
    assert [name for name, read in RELEASED_FIELDS.items() if read(kernel.config) == 7] == [field]


def test_a_refusal_names_its_hazards_or_says_that_the_mode_is_impossible():
    fed = FedKernel(start=False)
    fed.kernel.equipment.leak = True
    assert answer_to(fed.run(1).kernel, {"op": "arm"}) == "refused: leak"
    fed.kernel.equipment.leak = False
    assert answer_to(fed.run(1).kernel, {"op": "arm"}) == "done"
    assert answer_to(fed.kernel, {"op": "mode", "mode": "ready"}) == "refused: it is not possible"
