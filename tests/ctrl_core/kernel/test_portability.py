"""The kernel alone, on other processors."""

import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from flying import scenario

from ctrl_core.kernel.binding import ffi
from ctrl_core.onboard.kernel_config.build import build_kernel_config
from firmware_host.recording.layout import OUTPUTS_DTYPE
from hil._native import lib
from hil.runners.simulation import Simulation

ROOT = Path(__file__).parents[3]
KERNEL = ROOT / "ctrl_core/kernel/c"
STRICT = ["-std=c11", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic", "-ffp-contract=off", f"-I{KERNEL}"]
SOURCES = sorted(KERNEL.rglob("*.c"))
TOLERANCE_RAD = 1e-12


@pytest.mark.parametrize(
    "compiler",
    [["gcc"], ["arm-none-eabi-gcc", "-mcpu=cortex-m7", "-mthumb", "-mfpu=fpv5-d16", "-mfloat-abi=hard"]],
    ids=["host", "cortex-m7"],
)
@pytest.mark.long
def test_it_builds_alone_with_no_globals_and_no_library_but_arithmetic(compiler, tool, tmp_path):
    whole = tmp_path / "kernel.o"
    subprocess.run(
        [
            tool(compiler[0]),
            *compiler[1:],
            *STRICT,
            "-fno-stack-protector",
            "-fno-pie",
            "-r",
            "-nostdlib",
            *SOURCES,
            "-o",
            whole,
        ],
        check=True,
    )
    symbols = [
        line.split()[-2:] for line in subprocess.check_output([compiler[0][:-3] + "nm", whole], text=True).splitlines()
    ]
    assert ["T", "pm_tick"] in symbols
    assert {name for kind, name in symbols if kind == "U"} <= {
        "sqrt",
        "memset",
        "memcpy",
        "memmove",
        "_GLOBAL_OFFSET_TABLE_",
    }
    assert not [name for kind, name in symbols if kind in "bBdDC"]


@pytest.fixture(scope="module")
def arm_program(tool, tmp_path_factory):
    program = tmp_path_factory.mktemp("aarch64") / "replay_ticks"
    subprocess.run(
        [
            tool("aarch64-linux-gnu-gcc"),
            *STRICT,
            "-static",
            ROOT / "tests/c/replay_ticks.c",
            *SOURCES,
            "-lm",
            "-o",
            program,
        ],
        check=True,
    )
    return [tool("qemu-aarch64"), program]


def record(flown, ticks):
    """Each tick's inputs, as they stood before the kernel took them, and its outputs."""
    simulation, inputs, outputs, seen = Simulation(flown), [], [], {}
    for _ in range(ticks):
        lib.cl_run(simulation.loop, simulation.kernel.c, simulation.plant.c, simulation.score.c, 1)
        given = ffi.new("pm_readings *", simulation.kernel.readings[0])
        for name in ("imu", "dvl", "range", "depth"):
            stamp = getattr(given, name)
            stamp.fresh = stamp.valid and stamp.time_s != seen.get(name)
            seen[name] = stamp.time_s if stamp.valid else None
        inputs.append(struct.pack("d", simulation.kernel.outputs.status.time_s) + ffi.buffer(given)[:])
        outputs.append(ffi.buffer(simulation.kernel.outputs)[:])
    return b"".join(inputs), np.frombuffer(b"".join(outputs), OUTPUTS_DTYPE)


@pytest.mark.parametrize("preset", ["paper", "extended"])
@pytest.mark.long
def test_aarch64_commands_what_the_host_does(arm_program, preset):
    flown = scenario(
        controller__preset=preset,
        sensors="realistic",
        sea={"state": 6, "heading_deg": 60},
        failsafes__max_mission_s=120,
    )
    kernel_config, (inputs, host) = (
        build_kernel_config(flown.config.mission, start_when_ready=True),
        record(flown, 3000),
    )
    header = kernel_config.table.legs + struct.pack("d", len(kernel_config.table.cells) / ffi.sizeof("pm_path_cell"))
    arm = np.frombuffer(
        subprocess.check_output(arm_program, input=kernel_config.config + header + kernel_config.table.cells + inputs),
        OUTPUTS_DTYPE,
    )
    assert len(set(host["mode"])) == 3
    assert np.array_equal(arm["mode"], host["mode"])
    assert np.abs(arm["plane_rad"] - host["plane_rad"]).max() <= TOLERANCE_RAD
