"""The speed of the kernel and the plant, compared with an empty cffi call."""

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

REPEATS = 11  # of each pair of measurements
CALLS = 20_000  # in one measurement


def time_call_ns(function, *arguments):
    """Return the mean processor time of one call of `function(*arguments)`."""
    names = {"f": function, **{f"a{i}": argument for i, argument in enumerate(arguments)}}
    return (
        1e9
        * timeit.timeit(f"f({', '.join(list(names)[1:])})", timer=time.process_time, globals=names, number=CALLS)
        / CALLS
    )


def time_empty_call_ns():
    """Return the time of a cffi call to a C function that does nothing."""
    return time_call_ns(bench_lib.cl_empty_call)


def median_time_ratio(measure_ns, baseline_ns=time_empty_call_ns):
    """Run two timing functions alternately, and return their median ratio and a text with both medians."""
    pairs = np.array([(measure_ns(), baseline_ns()) for _ in range(REPEATS)])
    return np.median(pairs[:, 0] / pairs[:, 1]), "{:,.0f} ns beside {:,.0f} ns".format(*np.median(pairs, axis=0))


def simulation_under_way(seconds=300, **changes):
    """Return a simulation that has run for `seconds`, and is still following its path."""
    simulation = Simulation(scenario(duration_s=seconds, **changes))
    assert simulation.run()["mode"] == "follow"
    return simulation


def control_law_timer(simulation):
    """Return a function that times one tick of the guidance and control law, in nanoseconds.

    The vehicle does not move meanwhile, so the planes would saturate. To prevent that, the kernel's state is restored
    before each batch of calls.
    """
    kernel = simulation.kernel.c
    saved = ffi.buffer(kernel)[:]

    def time_tick_ns():
        ffi.buffer(kernel)[:] = saved
        return time_call_ns(lib.pm_tick_law, kernel, ffi.addressof(kernel.outputs, "estimate"))

    return time_tick_ns


def test_empty_cffi_call(benchmark):
    benchmark(bench_lib.cl_empty_call)


def test_kernel_tick(benchmark, report):
    """Report the time of one tick of the `paper` law, called from Python."""
    simulation = simulation_under_way(800)
    value, detail = median_time_ratio(control_law_timer(simulation))
    report("Kernel tick from Python, `paper`, in empty cffi calls", value, 5, detail)
    assert benchmark(lib.pm_tick_law, simulation.kernel.c, ffi.addressof(simulation.kernel.outputs, "estimate"))


def test_numpy_tick(benchmark, report):
    """Report the time of the same law written in plain NumPy, relative to the kernel's."""
    curve, inner = paper.Curve(CANYON), paper.papers_inner_loop(np.zeros(2))
    position, velocity = curve.at(0.3) + 1, 3 * curve.tangent(0.3)

    def tick():
        """Run one tick of the paper's guidance and inner loop in NumPy."""
        return inner.step(paper.guidance(curve, 0.3, position, curve.frame(0.3), velocity)[1], np.zeros(2))

    simulation = simulation_under_way(800)
    value, detail = median_time_ratio(lambda: 1e9 * timeit.timeit(tick, number=10) / 10, control_law_timer(simulation))
    report("The same in plain NumPy, in kernel ticks", value, detail=detail)
    benchmark(tick)


def sinusoidal_points(count):
    """Return `count` points along a level line that runs 6 km north, and weaves gently east and west."""
    north = np.linspace(0, 6000, count)
    return np.column_stack([north, 30 * np.sin(north / 900), np.full(count, 50.0)])


def quadratic_segments(count):
    """Return `count` quadratic Bézier segments along the sinusoidal line.

    They join half way between control points, so the tangent is continuous.
    """
    points = sinusoidal_points(count + 2)
    joints = (points[1:] + points[:-1]) / 2
    return np.stack([joints[:-1], points[1:-1], joints[1:]], axis=1)


@pytest.mark.parametrize("name", ["degree 200", "1,000 segments"])
def test_tick_time_is_independent_of_path_size(report, name):
    """Report the time of a tick on a very large path, relative to a single cubic segment."""
    route = (
        {"control_points": sinusoidal_points(201).tolist()}
        if name == "degree 200"
        else {"segments": quadratic_segments(1000).tolist()}
    )
    large, small = (
        simulation_under_way(path=route),
        simulation_under_way(path={"control_points": sinusoidal_points(4).tolist()}),
    )
    value, detail = median_time_ratio(control_law_timer(large), control_law_timer(small))
    report(f"Kernel tick on a path of {name}, over degree 3", value, 1.2, detail)


@pytest.mark.parametrize("sea", [0, 5], ids=["calm", "seaway"])
def test_whole_tick(report, sea):
    """Report the time of a whole kernel tick, with a fresh reading from every sensor.

    The calls that feed the readings are timed separately and subtracted.
    """
    simulation = simulation_under_way(controller__preset="extended", sea__state=sea, failsafes__frozen_s=1e6)
    kernel, inputs, status = simulation.kernel.c, simulation.kernel.readings, simulation.kernel.outputs.status
    saved, start_s = ffi.buffer(kernel)[:], status.time_s
    imu, velocity, depth_m = [*inputs.attitude, 0, 0, 0], list(inputs.velocity_mps), inputs.depth_m
    feed_imu, feed_dvl, feed_depth, tick = lib.pm_feed_imu, lib.pm_feed_dvl, lib.pm_feed_depth, lib.pm_tick

    def batch_ns(ticking):
        """Return the mean time of feeding the sensors' readings, and of the tick too if `ticking`."""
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

    value, detail = median_time_ratio(lambda: np.median([batch_ns(True) - batch_ns(False) for _ in range(15)]))
    batch_ns(True)
    assert (MODES[status.mode], status.hazards) == ("follow", 0)
    report(f"Whole tick, {'in a seaway' if sea else 'calm'}, in empty cffi calls", value, 25, detail)


def test_closed_loop_step(benchmark, report):
    """Report the time of one `sim` step of the kernel and the plant together, with no navigation filter."""
    lane_change = scenario(navigation__filter=False)

    def step_ns():
        """Simulate the lane change, and return the mean wall time of a step."""
        summary = Simulation(lane_change).run()
        return 1e9 * summary["wall_time_s"] / (summary["sim_time_s"] / lane_change.config.mission.period_s)

    value, detail = median_time_ratio(step_ns)
    report("`sim` step, `paper` with no filter, in empty cffi calls", value, 16, detail)
    simulation = Simulation(scenario(navigation__filter=False, path__control_points=[[0, 0, 50], [5e6, 0, 50]]))
    benchmark(bench_lib.cl_run, simulation.loop, simulation.kernel.c, simulation.plant.c, simulation.score.c, 1)


@pytest.mark.parametrize(
    ("name", "changes"), [("lane-change", {}), ("survey", {"duration_s": 400})], ids=["paper", "remus"]
)
def test_recorded_step(report, name, changes):
    """Report the time of one `sim` step while it is being recorded.

    This is processor time, including the system's, from opening the recording to closing it.
    """
    recorded_scenario = scenario(name, **changes)

    def step_ns():
        """Simulate and record the scenario, and return the mean processor time of a step."""
        simulation = Simulation(recorded_scenario)
        with tempfile.TemporaryDirectory() as folder:
            started_ns = time.process_time_ns()
            with simulation.recording(Path(folder)) as sink:
                summary = simulation.run(sink=sink)
            return (time.process_time_ns() - started_ns) / (
                summary["sim_time_s"] / recorded_scenario.config.mission.period_s
            )

    value, detail = median_time_ratio(step_ns)
    report(f"Recorded `sim` step of `{name}`, in empty cffi calls", value, 60, detail)
