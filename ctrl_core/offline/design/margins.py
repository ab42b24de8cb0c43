"""How much delay, and how much error in the planes' effect, a loop can take."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ctrl_core.arrays import Array
from ctrl_core.offline.design.loops import Loop
from ctrl_core.offline.design.systems import Response
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.scale import time_scale

MIN_DELAY_MARGIN_S = 0.5  # on the BB2
MAX_GAIN_FACTOR = 32.0  # gain margins are looked for this far each way
_DECADES, _POINTS = 6, 480


@dataclass(frozen=True)
class Margins:
    """For a change that is common to all the planes. An unstable loop has none."""

    loop: str
    stable: bool
    delay_s: float = 0.0
    phase_deg: float = 0.0
    gain_down: float = 1.0  # the loop is stable for any factor between these two
    gain_up: float = 1.0
    crossover_radps: float = 0.0  # the highest


def needed_delay_margin_s(vehicle: Vehicle) -> float:
    return MIN_DELAY_MARGIN_S * time_scale(vehicle)


def frequencies(loop: Loop) -> Array:
    nyquist = math.pi / loop.period_s
    return np.geomspace(nyquist * 10.0**-_DECADES, nyquist, _POINTS)


def margins(loop: Loop) -> Margins:
    """A common delay turns each eigenvalue of L alike, so the first to reach −1 gives the exact margin."""
    if not loop.stable():
        return Margins(loop.name, stable=False)
    crossings = _crossings(loop)
    # With no crossing, no delay can upset the loop; half a turn at the lowest frequency stands for that.
    radps, lag_rad = np.array(crossings or [(frequencies(loop)[0], math.pi)]).T
    return Margins(
        loop=loop.name,
        stable=True,
        delay_s=float((lag_rad / radps).min()),
        phase_deg=math.degrees(np.minimum(lag_rad, 2 * math.pi - lag_rad).min()),
        gain_down=_gain_limit(loop, 1 / MAX_GAIN_FACTOR),
        gain_up=_gain_limit(loop, MAX_GAIN_FACTOR),
        crossover_radps=float(radps.max()),
    )


def _crossings(loop: Loop) -> list[tuple[float, float]]:
    """Each frequency at which an eigenvalue has unit size, and the lag that would take it to −1."""

    def by_size(radps: Array) -> Response:
        values = np.linalg.eigvals(loop.open(radps))
        return np.take_along_axis(values, np.argsort(np.abs(values), axis=1), axis=1)

    def excess(radps: float, rank: int) -> float:
        return float(abs(by_size(np.array([radps]))[0, rank]) - 1)

    # A sharp resonance could hide between two frequencies, so the plant's own are added.
    resonances = np.angle(np.linalg.eigvals(loop.plant.a)) / loop.period_s
    grid = frequencies(loop)
    grid = np.union1d(grid, resonances[resonances > grid[0]])
    found = []
    for index, rank in np.argwhere(np.diff(np.abs(by_size(grid)) > 1, axis=0)):
        radps = optimize.brentq(excess, grid[index], grid[index + 1], args=(rank,), rtol=1e-7)
        found.append((radps, float(np.angle(by_size(np.array([radps]))[0, rank])) + math.pi))
    return found


def _gain_limit(loop: Loop, furthest: float) -> float:
    """Steps away from 1 until the loop is unstable, then closes in."""
    good = 1.0
    for bad in np.geomspace(1, furthest, 16)[1:]:
        if not loop.stable(bad):
            for _ in range(8):
                middle = math.sqrt(good * bad)
                good, bad = (middle, bad) if loop.stable(middle) else (good, middle)
            break
        good = float(bad)
    return good
