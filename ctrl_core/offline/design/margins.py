"""The delay, phase and gain margins of a control loop."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ctrl_core.arrays import Array
from ctrl_core.offline.design.linear_systems import ComplexArray
from ctrl_core.offline.design.loops import Loop
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.scale import time_scale

MIN_DELAY_MARGIN_S = 0.5  # on the BB2; Froude-scaled for other vehicles
MAX_GAIN_FACTOR = 32.0  # gain margins are searched up to this factor, and down to its inverse
_DECADES = 6  # the span of the frequency grid, below the Nyquist frequency
_GRID_POINTS = 480


@dataclass(frozen=True)
class Margins:
    """A loop's stability margins, for a change that is common to all the planes. An unstable loop has none."""

    loop: str  # the loop's name
    stable: bool
    delay_s: float = 0.0
    phase_deg: float = 0.0
    gain_down: float = 1.0  # the loop is stable for any factor between these two
    gain_up: float = 1.0
    crossover_radps: float = 0.0  # the highest gain-crossover frequency


def required_delay_margin_s(vehicle: Vehicle) -> float:
    """Return the smallest acceptable delay margin for a vehicle of this size."""
    return MIN_DELAY_MARGIN_S * time_scale(vehicle)


def frequency_grid(loop: Loop) -> Array:
    """Return a logarithmic grid of frequencies in rad/s, up to the loop's Nyquist frequency."""
    nyquist = math.pi / loop.period_s
    return np.geomspace(nyquist * 10.0**-_DECADES, nyquist, _GRID_POINTS)


def margins(loop: Loop) -> Margins:
    """Return the loop's delay, phase and gain margins.

    A common delay rotates every eigenvalue of the open loop L by the same angle, so the first one to reach −1 gives the
    exact delay margin.
    """
    if not loop.is_stable():
        return Margins(loop.name, stable=False)
    crossovers = _gain_crossovers(loop)
    # With no crossover, no delay can destabilise the loop. A lag of 180° at the lowest frequency represents that.
    radps, lag_rad = np.array(crossovers or [(frequency_grid(loop)[0], math.pi)]).T
    return Margins(
        loop=loop.name,
        stable=True,
        delay_s=float((lag_rad / radps).min()),
        phase_deg=math.degrees(np.minimum(lag_rad, 2 * math.pi - lag_rad).min()),
        gain_down=_gain_margin(loop, 1 / MAX_GAIN_FACTOR),
        gain_up=_gain_margin(loop, MAX_GAIN_FACTOR),
        crossover_radps=float(radps.max()),
    )


def _gain_crossovers(loop: Loop) -> list[tuple[float, float]]:
    """Return each frequency at which an open-loop eigenvalue has magnitude 1, with the phase lag that makes it −1."""

    def sorted_eigenvalues(radps: Array) -> ComplexArray:
        """Return the open loop's eigenvalues at each frequency, in order of magnitude."""
        values = np.linalg.eigvals(loop.open_loop_response(radps))
        return np.take_along_axis(values, np.argsort(np.abs(values), axis=1), axis=1)

    def magnitude_above_one(radps: float, rank: int) -> float:
        """Return the magnitude of the eigenvalue of this rank, minus 1."""
        return float(abs(sorted_eigenvalues(np.array([radps]))[0, rank]) - 1)

    # A sharp resonance could fall between two grid points, so the plant's natural frequencies are added.
    resonances = np.angle(np.linalg.eigvals(loop.plant.a)) / loop.period_s
    grid = frequency_grid(loop)
    grid = np.union1d(grid, resonances[resonances > grid[0]])
    crossovers = []
    for index, rank in np.argwhere(np.diff(np.abs(sorted_eigenvalues(grid)) > 1, axis=0)):
        radps = optimize.brentq(magnitude_above_one, grid[index], grid[index + 1], args=(rank,), rtol=1e-7)
        crossovers.append((radps, float(np.angle(sorted_eigenvalues(np.array([radps]))[0, rank])) + math.pi))
    return crossovers


def _gain_margin(loop: Loop, search_limit: float) -> float:
    """Return the gain factor furthest from 1, towards `search_limit`, up to which the loop stays stable.

    The search steps away from 1 until the loop is unstable, then bisects.
    """
    stable_gain = 1.0
    for trial_gain in np.geomspace(1, search_limit, 16)[1:]:
        if not loop.is_stable(trial_gain):
            for _ in range(8):
                middle = math.sqrt(stable_gain * trial_gain)
                stable_gain, trial_gain = (middle, trial_gain) if loop.is_stable(middle) else (stable_gain, middle)
            break
        stable_gain = float(trial_gain)
    return stable_gain
