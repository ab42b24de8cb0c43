"""Each law's whole loop about a straight path, guidance included, as a sampled linear system."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ctrl_core.arrays import Array
from ctrl_core.offline.design.systems import MARGINAL, Response, response, system_of
from ctrl_core.offline.design.trim import DEPTH, EAST, PITCH, ROLL, STATES, P, Trim, V
from ctrl_core.onboard.kernel_config import schedule
from ctrl_core.onboard.kernel_config.l1 import StateSpace, design_l1, discretise
from ctrl_core.onboard.kernel_config.navigation import navigation_fields
from ctrl_core.settings.controller import Guidance
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.description import Servo
from ctrl_core.vehicles.linear import plane_mix

OFFSETS = [EAST, DEPTH]
SHORTEST_S = 1e-4  # a delay or a lag that is shorter is none
ENCOUNTERS = 5  # frequencies at which the seaway loop is examined


@dataclass(frozen=True)
class Loop:
    """The plant, behind its servos, gives the hull's whole state.

    The law takes that, then any other inputs, and gives plane angles.
    """

    name: str
    plant: StateSpace
    law: StateSpace
    period_s: float

    def closed(self, gain: float = 1.0) -> Array:
        """One tick of the closed loop, with every plane's effect multiplied by `gain`."""
        plant, law = self.plant, self.law
        push = gain * plant.b
        return np.block(
            [[plant.a + push @ law.d[:, :STATES] @ plant.c, push @ law.c], [law.b[:, :STATES] @ plant.c, law.a]]
        )

    def stable(self, gain: float = 1.0) -> bool:
        return bool(np.abs(np.linalg.eigvals(self.closed(gain))).max() < 1 - MARGINAL)

    def responses(self, radps: Array) -> tuple[Response, Response]:
        """Of the plant, and of the law."""
        z = np.exp(1j * radps * self.period_s)
        return response(self.plant, z), response(self.law, z)

    def open(self, radps: Array) -> Response:
        """The loop broken at the planes, signed so that it closes as I + L."""
        plant, law = self.responses(radps)
        return -law[:, :, :STATES] @ plant


def loops_of(mission: Mission, trim: Trim) -> list[Loop]:
    """The mission's loop in calm water, then any that it has in a seaway."""
    if mission.controller.preset == "paper":
        return [paper_loop(mission, trim)]
    filtered = schedule.filters_waves(mission.controller.extended, mission.vehicle)
    encounters = np.geomspace(*schedule.WAVE_BAND_RADPS, ENCOUNTERS).tolist() if filtered else []
    return [extended_loop(mission, trim, radps) for radps in [None, *encounters]]


def line_of_sight(guidance: Guidance, speed_mps: float) -> tuple[float, float]:
    """Near a straight path, the rate command for each metre of offset, and for each m/s of drift."""
    gain, approach_m = guidance.attitude_gain_per_s, guidance.approach_m
    return gain / approach_m, gain / speed_mps + 1 / approach_m


def turn_towards(trim: Trim) -> Array:
    """From steering away from the east and from the deep, to pitch and yaw rates in the heeled body."""
    return _heel(trim) @ np.array([[0.0, 1.0], [-1.0, 0.0]], dtype=np.float64)


def paper_loop(mission: Mission, trim: Trim) -> Loop:
    """Its law's last two inputs add to the rate command."""
    settings, period_s = mission.controller, mission.period_s
    l1, mix, fresh = design_l1(settings.l1, period_s), plane_mix(trim.model), gyro_share(mission, trim)
    proportional = np.diag(np.radians(settings.autopilot.kp_deg_per_radps))
    integral_gain = np.diag(np.radians(settings.autopilot.ki_deg_per_rad))
    per_offset, per_drift = line_of_sight(settings.guidance, trim.speed_mps)

    def tick(
        gyro: Array, integral: Array, predictor: Array, low_pass: Array, x: Array, added: Array
    ) -> tuple[list[Array], Array]:
        rates = gyro + fresh * (x[P + 1 : ROLL] - gyro)
        command = added + turn_towards(trim) @ (per_offset * x[OFFSETS] + per_drift * trim.a[OFFSETS] @ x)
        reference = l1.feedforward @ command - l1.filter_c @ low_pass if settings.adaptation else command
        error, predictor_error = reference - rates, l1.model_c @ predictor - rates
        following = [
            rates,
            (integral_gain > 0) @ integral + period_s * integral_gain @ error,  # no gain, no state
            l1.model_a @ predictor + l1.model_b @ reference + l1.model_correction @ predictor_error,
            l1.filter_a @ low_pass + l1.filter_correction @ predictor_error,
        ]
        return following, mix @ (proportional @ error + integral)

    law = system_of(tick, [2, 2, len(l1.model_a), len(l1.filter_a)], [STATES, 2])
    return Loop("calm water", _sampled(trim, period_s), law, period_s)


def extended_loop(mission: Mission, trim: Trim, encounter_radps: float | None = None) -> Loop:
    """With the calm gains, or with the seaway gains and the notches at `encounter_radps`."""
    vehicle, period_s, u = mission.vehicle, mission.period_s, trim.speed_mps
    wanted = schedule.bandwidths(mission.controller.extended, vehicle)[encounter_radps is not None]
    gain = schedule.gain_set(vehicle, trim.nominal, u, wanted).gain[:, : schedule.SLOPE]
    damping, planes, restoring = trim.nominal.accelerations()
    share = wanted.adaptation_radps * period_s / (1 + wanted.adaptation_radps * period_s)
    smoothing = schedule.smoothing(vehicle, period_s)
    count, heel, fresh = len(vehicle.planes), _heel(trim), gyro_share(mission, trim)
    notch = _notches(encounter_radps, schedule.notch_lag_s(vehicle, u), period_s, count)

    def tick(
        gyro: Array, predicted: Array, once: Array, twice: Array, ringing: Array, angles: Array, x: Array
    ) -> tuple[list[Array], Array]:
        rates = gyro + fresh * (x[P:ROLL] - gyro)
        motion = np.vstack([x[V:P], rates])
        once = once + share * ((motion - predicted) / period_s - once)
        twice = twice + share * (once - twice)
        path_errors = [heel @ x[OFFSETS], heel @ trim.a[OFFSETS] @ x / u]
        demand = gain @ np.vstack([*path_errors, x[[ROLL]], motion / u, mission.controller.adaptation * twice / u**2])
        # The kernel filters every signal alike, which comes to the same as filtering the demand.
        angles = angles + smoothing * (notch.c @ ringing + notch.d @ demand - angles)
        acceleration = (
            (u * damping + trim.nominal.still_accelerations()) @ motion
            + u**2 * planes @ angles
            + restoring @ x[[ROLL, PITCH]]
        )
        ringing = notch.a @ ringing + notch.b @ demand
        return [rates, motion + period_s * acceleration, once, twice, ringing, angles], angles

    law = system_of(tick, [3, 5, 5, 5, len(notch.a), count], [STATES])
    name = "calm water" if encounter_radps is None else f"waves at {encounter_radps:.2f} rad/s"
    return Loop(name, _sampled(trim, period_s), law, period_s)


def _sampled(trim: Trim, period_s: float) -> StateSpace:
    each = _servo(trim.servo)
    servos = StateSpace(*(linalg.block_diag(*trim.b.shape[1] * [part]) for part in each))
    a = np.block([[trim.a, trim.b @ servos.c], [np.zeros((len(servos.a), STATES)), servos.a]])
    a, hold = discretise(a, period_s)
    return StateSpace(a, hold @ np.vstack([trim.b @ servos.d, servos.b]), np.eye(STATES, len(a)), np.zeros_like(trim.b))


def _servo(servo: Servo) -> StateSpace:
    """Its lag, and its delay by Padé's second-order form. That is within 1° of phase up to a delay of 100°."""
    delay_s, lag_s = (each if each > SHORTEST_S else 0.0 for each in (servo.delay_s, servo.lag_s))

    def rates(once: Array, twice: Array, lagging: Array, given: Array) -> tuple[list[Array], Array]:
        late = given - twice if delay_s else given
        delaying = [twice / delay_s, (12 * (given - once) - 6 * twice) / delay_s] if delay_s else [once, twice]
        return [*delaying, (late - lagging) / lag_s if lag_s else lagging], lagging if lag_s else late

    return system_of(rates, [int(delay_s > 0), int(delay_s > 0), int(lag_s > 0)], [1])


def _heel(trim: Trim) -> Array:
    sine, cosine = math.sin(trim.state[ROLL]), math.cos(trim.state[ROLL])
    return np.array([[cosine, sine], [-sine, cosine]])


def gyro_share(mission: Mission, trim: Trim) -> float:
    """How much of each new gyro reading the navigation filter takes in."""
    fields = navigation_fields(mission, trim.model, trim.nominal)
    return float(fields["rate_smoothing"]) if fields["filter"] else 1.0


def _notches(radps: float | None, lag_s: float, period_s: float, channels: int) -> StateSpace:
    """Two in a row on each channel, or none at all."""
    if radps is None:
        return StateSpace(np.zeros((0, 0)), np.zeros((0, channels)), np.zeros((channels, 0)), np.eye(channels))
    g, width = math.tan(radps * period_s / 2), lag_s * radps

    def resonate(band: Array, low: Array, given: Array) -> tuple[list[Array], Array]:
        high = (given - (g + width) * band - low) / (1 + g * (g + width))
        passed = band + g * high
        return [passed + g * high, low + 2 * g * passed], given - width * passed

    def both(band: Array, low: Array, next_band: Array, next_low: Array, given: Array) -> tuple[list[Array], Array]:
        first, once = resonate(band, low, given)
        second, twice = resonate(next_band, next_low, once)
        return first + second, twice

    return system_of(both, 4 * [channels], [channels])
