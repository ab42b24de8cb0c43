"""Timing figures, and their verdict against a scenario's budgets."""

import numpy as np

from hil.definitions.scenario import Scenario
from hil.scoring.checks import at_most
from hil.scoring.summary import Check, LoopTiming

# Budgets that a scenario leaves out, as shares of the period on the wall clock.
DEFAULT_SHARES = {"jitter": 0.5, "compute": 0.5, "latency": 1.0}


def before_the_end(ticks: np.ndarray, end_s: float) -> np.ndarray:
    """Once the plant has fallen silent, the backstop timer ticks until the loop is told. That is not jitter."""
    kept: np.ndarray = ticks[(ticks["mission_s"] <= end_s) | (ticks["timer_late_ns"] < 0) | (ticks["missed"] > 0)]
    return kept


def timing_checks(timing: LoopTiming, scenario: Scenario, pace: float | None) -> list[Check]:
    """Lockstep has no wall-clock deadlines, so there it judges only the budgets that the scenario states."""
    budgets, period_us = scenario.timing, scenario.config.period_ns / 1e3 / (pace or 1)
    misses = timing["deadline_misses"]
    checks = [at_most("deadline misses %", 100 * misses / max(timing["ticks"] + misses, 1), budgets.miss_percent)]
    durations = (
        ("jitter", timing["jitter_us"], budgets.jitter_p99_us),
        ("compute", timing["compute_us"], budgets.compute_p99_us),
        ("latency", timing["latency_us"], budgets.latency_p99_us),
    )
    for measure, percentiles, budget_us in durations:
        share = DEFAULT_SHARES[measure]
        if measure == "latency" and scenario.config.host.loop.tick == "timer":
            share += 1  # a packet may wait a whole period for the timer
        if limit_us := budget_us or (share * period_us if pace else None):
            checks.append(at_most(f"{measure} p99 µs", percentiles["p99"], limit_us))
    if budgets.latency_max_us:
        checks.append(at_most("latency max µs", timing["latency_us"]["max"], budgets.latency_max_us))
    return checks
