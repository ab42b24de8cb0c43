"""Checks the loop's timing against a scenario's budgets."""

import numpy as np

from hil.definitions.scenario import Scenario
from hil.scoring.checks import at_most
from hil.scoring.summary import Check, LoopTiming

# Budgets that a scenario leaves out, as shares of the period on the wall clock.
DEFAULT_BUDGET_SHARES = {"jitter": 0.5, "compute": 0.5, "latency": 1.0}


def drop_ticks_after_plant_end(ticks: np.ndarray, end_s: float) -> np.ndarray:
    """Return the ticks without those that only the timer caused after the plant had ended, at `end_s`.

    Once the plant is silent, the fallback timer keeps the loop ticking until it is told to stop. That is not jitter. A
    tick that missed a deadline is always kept.
    """
    kept: np.ndarray = ticks[(ticks["mission_s"] <= end_s) | (ticks["timer_late_ns"] < 0) | (ticks["missed"] > 0)]
    return kept


def timing_checks(timing: LoopTiming, scenario: Scenario, pace: float | None) -> list[Check]:
    """Return the checks of deadline misses, jitter, compute time and latency against their budgets.

    In lockstep, where `pace` is None, there are no wall-clock deadlines. A duration is then checked only if the
    scenario states its budget.
    """
    budgets, period_us = scenario.timing, scenario.config.period_ns / 1e3 / (pace or 1)
    misses = timing["deadline_misses"]
    checks = [at_most("deadline misses %", 100 * misses / max(timing["ticks"] + misses, 1), budgets.miss_percent)]
    durations = (
        ("jitter", timing["jitter_us"], budgets.jitter_p99_us),
        ("compute", timing["compute_us"], budgets.compute_p99_us),
        ("latency", timing["latency_us"], budgets.latency_p99_us),
    )
    for measure, percentiles, budget_us in durations:
        share = DEFAULT_BUDGET_SHARES[measure]
        if measure == "latency" and scenario.config.host.loop.tick == "timer":
            share += 1  # a packet may wait a whole period for the timer
        if limit_us := budget_us or (share * period_us if pace else None):
            checks.append(at_most(f"{measure} p99 µs", percentiles["p99"], limit_us))
    if budgets.latency_max_us:
        checks.append(at_most("latency max µs", timing["latency_us"]["max"], budgets.latency_max_us))
    return checks
