"""The kernel and the plant, beside an empty cffi call."""

import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import paper_reference as paper
import pytest
from flying import CANYON, scenario

from ctrl_core.kernel.binding import MODES, ffi, lib
from hil._native import lib as bench_lib
from hil.runners.simulation import Simulation

REPEATS, CALLS = 11, 20_000


def call_ns(function, *arguments):
    names = {"f": function, **{f"a{i}": argument for i, argument in enumerate(arguments)}}
    return (
        1e9
        * timeit.timeit(f"f({', '.join(list(names)[1:])})", timer=time.process_time, globals=names, number=CALLS)
        / CALLS
    )


def empty_ns():
    return call_ns(bench_lib.cl_nothing)


def ratio(measure_ns, beside_ns=empty_ns):
    """The median ratio of interleaved repeats, and a line with both medians."""
    pairs = np.array([(measure_ns(), beside_ns()) for _ in range(REPEATS)])
    return np.median(pairs[:, 0] / pairs[:, 1]), "{:,.0f} ns beside {:,.0f} ns".format(*np.median(pairs, axis=0))


def in_flight(seconds=300, **changes):
    simulation = Simulation(scenario(duration_s=seconds, **changes))
    assert simulation.run()["mode"] == "follow"
    return simulation


def law_ns(simulation):
    """The vehicle's state is held, so the law's own is put back before each batch, lest the planes end up limited."""
    kernel = simulation.kernel.c
    saved = ffi.buffer(kernel)[:]

    def measure():
        ffi.buffer(kernel)[:] = saved
        return call_ns(lib.pm_tick_law, kernel, ffi.addressof(kernel.outputs, "estimate"))

    return measure


def test_empty_cffi_call(benchmark):
    benchmark(bench_lib.cl_nothing)


def test_kernel_tick(benchmark, report):
    simulation = in_flight(800)
    value, detail = ratio(law_ns(simulation))
    report("Kernel tick from Python, `paper`, in empty cffi calls", value, 5, detail)
    assert benchmark(lib.pm_tick_law, simulation.kernel.c, ffi.addressof(simulation.kernel.outputs, "estimate"))


def test_numpy_tick(benchmark, report):
    curve, inner = paper.Curve(CANYON), paper.papers_inner_loop(np.zeros(2))
    position, velocity = curve.at(0.3) + 1, 3 * curve.tangent(0.3)

    def tick():
        return inner.step(paper.guidance(curve, 0.3, position, curve.frame(0.3), velocity)[1], np.zeros(2))

    simulation = in_flight(800)
    value, detail = ratio(lambda: 1e9 * timeit.timeit(tick, number=10) / 10, law_ns(simulation))
    report("The same in plain NumPy, in kernel ticks", value, detail=detail)
    benchmark(tick)


def wavy(count):
    north = np.linspace(0, 6000, count)
    return np.column_stack([north, 30 * np.sin(north / 900), np.full(count, 50.0)])


def chain(count):
    """Quadratic pieces that meet half way between points, and so in line."""
    points = wavy(count + 2)
    joints = (points[1:] + points[:-1]) / 2
    return np.stack([joints[:-1], points[1:-1], joints[1:]], axis=1)


@pytest.mark.parametrize("name", ["degree 200", "1,000 segments"])
def test_the_path_does_not_matter(report, name):
    route = {"control_points": wavy(201).tolist()} if name == "degree 200" else {"segments": chain(1000).tolist()}
    large, small = in_flight(path=route), in_flight(path={"control_points": wavy(4).tolist()})
    value, detail = ratio(law_ns(large), law_ns(small))
    report(f"Kernel tick on a path of {name}, over degree 3", value, 1.2, detail)


@pytest.mark.parametrize("sea", [0, 5], ids=["calm", "seaway"])
def test_whole_tick(report, sea):
    """Each tick gets a fresh reading from every sensor. The calls that feed them are timed apart and taken off."""
    simulation = in_flight(controller__preset="extended", sea__state=sea, failsafes__frozen_s=1e6)
    kernel, inputs, status = simulation.kernel.c, simulation.kernel.readings, simulation.kernel.outputs.status
    saved, start_s = ffi.buffer(kernel)[:], status.time_s
    imu, velocity, depth_m = [*inputs.attitude, 0, 0, 0], list(inputs.velocity_mps), inputs.depth_m
    feed_imu, feed_dvl, feed_depth, tick = lib.pm_feed_imu, lib.pm_feed_dvl, lib.pm_feed_depth, lib.pm_tick

    def batch_ns(ticking):
        ffi.buffer(kernel)[:] = saved
        started = time.perf_counter_ns()
        for step in range(1, 201):
            time_s = start_s + 0.05 * step
            feed_imu(kernel, time_s, 1, *imu)
            feed_dvl(kernel, time_s, 1, 0, *velocity)
            feed_depth(kernel, time_s, 1, depth_m)
            if ticking:
                tick(kernel, time_s, 0)
        return (time.perf_counter_ns() - started) / 200

    value, detail = ratio(lambda: np.median([batch_ns(True) - batch_ns(False) for _ in range(15)]))
    batch_ns(True)
    assert (MODES[status.mode], status.hazards) == ("follow", 0)
    report(f"Whole tick, {'in a seaway' if sea else 'calm'}, in empty cffi calls", value, 25, detail)


def test_closed_loop_step(benchmark, report):
    flown = scenario(navigation__filter=False)

    def step_ns():
        summary = Simulation(flown).run()
        return 1e9 * summary["wall_time_s"] / (summary["sim_time_s"] / flown.config.mission.period_s)

    value, detail = ratio(step_ns)
    report("`sim` step, `paper` with no filter, in empty cffi calls", value, 16, detail)
    simulation = Simulation(scenario(navigation__filter=False, path__control_points=[[0, 0, 50], [5e6, 0, 50]]))
    benchmark(bench_lib.cl_run, simulation.loop, simulation.kernel.c, simulation.plant.c, simulation.score.c, 1)


@pytest.mark.parametrize(
    ("name", "changes"), [("lane-change", {}), ("survey", {"duration_s": 400})], ids=["paper", "remus"]
)
def test_recorded_step(report, name, changes):
    """Processor time, the system's included, from opening the recording to closing it."""
    flown = scenario(name, **changes)

    def step_ns():
        simulation = Simulation(flown)
        with tempfile.TemporaryDirectory() as folder:
            started_ns = time.process_time_ns()
            with simulation.recording(Path(folder)) as sink:
                summary = simulation.run(sink=sink)
            return (time.process_time_ns() - started_ns) / (summary["sim_time_s"] / flown.config.mission.period_s)

    value, detail = ratio(step_ns)
    report(f"Recorded `sim` step of `{name}`, in empty cffi calls", value, 60, detail)
