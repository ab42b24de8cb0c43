"""Each control law's closed loop about a straight path, guidance included, as a discrete-time linear system."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ctrl_core.arrays import Array
from ctrl_core.offline.design.linear_systems import (
    STABILITY_TOLERANCE,
    ComplexArray,
    frequency_response,
    state_space_from_equations,
)
from ctrl_core.offline.design.trim import DEPTH, EAST, PITCH, ROLL, STATES, P, Trim, V
from ctrl_core.onboard.kernel_config import schedule
from ctrl_core.onboard.kernel_config.l1 import StateSpace, design_l1, discretise
from ctrl_core.onboard.kernel_config.navigation import navigation_fields
from ctrl_core.settings.controller import Guidance
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.description import Servo
from ctrl_core.vehicles.linear import plane_mix

CROSS_TRACK_STATES = [EAST, DEPTH]
NEGLIGIBLE_S = 1e-4  # a shorter delay or lag is ignored
ENCOUNTER_FREQUENCY_COUNT = 5  # how many wave encounter frequencies the seaway loop is examined at


@dataclass(frozen=True)
class Loop:
    """A discrete-time plant and the control law that closes the loop around it.

    The plant includes the servos, and outputs the vehicle's full state. The law takes that state, then any other
    inputs, and outputs plane angles.
    """

    name: str
    plant: StateSpace
    law: StateSpace
    period_s: float

    def closed_loop_matrix(self, gain: float = 1.0) -> Array:
        """Return the closed loop's state-transition matrix for one tick, with the planes' effect times `gain`."""
        plant, law = self.plant, self.law
        scaled_b = gain * plant.b
        return np.block(
            [[plant.a + scaled_b @ law.d[:, :STATES] @ plant.c, scaled_b @ law.c], [law.b[:, :STATES] @ plant.c, law.a]]
        )

    def is_stable(self, gain: float = 1.0) -> bool:
        """Return whether the closed loop is stable with the planes' effect multiplied by `gain`."""
        return bool(np.abs(np.linalg.eigvals(self.closed_loop_matrix(gain))).max() < 1 - STABILITY_TOLERANCE)

    def frequency_responses(self, radps: Array) -> tuple[ComplexArray, ComplexArray]:
        """Return the frequency responses of the plant and of the law."""
        z = np.exp(1j * radps * self.period_s)
        return frequency_response(self.plant, z), frequency_response(self.law, z)

    def open_loop_response(self, radps: Array) -> ComplexArray:
        """Return the frequency response L of the loop broken at the planes, signed so that it closes as I + L."""
        plant, law = self.frequency_responses(radps)
        return -law[:, :, :STATES] @ plant


def linearised_loops(mission: Mission, trim: Trim) -> list[Loop]:
    """Return the mission's loop in calm water, then, if its law filters waves, one for each encounter frequency."""
    if mission.controller.preset == "paper":
        return [paper_loop(mission, trim)]
    filtered = schedule.filters_waves(mission.controller.extended, mission.vehicle)
    encounter_frequencies = (
        np.geomspace(*schedule.WAVE_BAND_RADPS, ENCOUNTER_FREQUENCY_COUNT).tolist() if filtered else []
    )
    return [extended_loop(mission, trim, radps) for radps in [None, *encounter_frequencies]]


def line_of_sight_gains(guidance: Guidance, speed_mps: float) -> tuple[float, float]:
    """Return the guidance law's gains near a straight path: the rate command per metre, and per m/s, of offset."""
    gain, approach_m = guidance.attitude_gain_per_s, guidance.approach_m
    return gain / approach_m, gain / speed_mps + 1 / approach_m


def cross_track_to_rates(trim: Trim) -> Array:
    """Return the matrix from (east, down) cross-track corrections to the (pitch, yaw) body rates that reduce them.

    It allows for the roll angle at trim.
    """
    return _roll_rotation(trim) @ np.array([[0.0, 1.0], [-1.0, 0.0]], dtype=np.float64)


def paper_loop(mission: Mission, trim: Trim) -> Loop:
    """Return the linear loop of the paper's law: guidance, L1 augmentation and a PI autopilot.

    The law's last two inputs are added to the pitch and yaw rate commands.
    """
    settings, period_s = mission.controller, mission.period_s
    l1, mix, gyro_weight = design_l1(settings.l1, period_s), plane_mix(trim.model), gyro_smoothing_weight(mission, trim)
    proportional = np.diag(np.radians(settings.autopilot.kp_deg_per_radps))
    integral_gain = np.diag(np.radians(settings.autopilot.ki_deg_per_rad))
    per_offset, per_drift = line_of_sight_gains(settings.guidance, trim.speed_mps)

    def tick(
        gyro: Array, integral: Array, predictor: Array, low_pass: Array, x: Array, extra_command: Array
    ) -> tuple[list[Array], Array]:
        """Return the law's next states and its plane angles, for vehicle state `x`."""
        rates = gyro + gyro_weight * (x[P + 1 : ROLL] - gyro)
        command = extra_command + cross_track_to_rates(trim) @ (
            per_offset * x[CROSS_TRACK_STATES] + per_drift * trim.a[CROSS_TRACK_STATES] @ x
        )
        reference = l1.feedforward @ command - l1.filter_c @ low_pass if settings.adaptation else command
        error, predictor_error = reference - rates, l1.model_c @ predictor - rates
        next_states = [
            rates,
            (integral_gain > 0) @ integral + period_s * integral_gain @ error,  # a zero gain drops the state
            l1.model_a @ predictor + l1.model_b @ reference + l1.model_correction @ predictor_error,
            l1.filter_a @ low_pass + l1.filter_correction @ predictor_error,
        ]
        return next_states, mix @ (proportional @ error + integral)

    law = state_space_from_equations(tick, [2, 2, len(l1.model_a), len(l1.filter_a)], [STATES, 2])
    return Loop("calm water", _discrete_plant(trim, period_s), law, period_s)


def extended_loop(mission: Mission, trim: Trim, encounter_radps: float | None = None) -> Loop:
    """Return the linear loop of the extended law.

    It has the calm-water gains, or, if `encounter_radps` is given, the seaway gains and notch filters at that
    frequency.
    """
    vehicle, period_s, u = mission.vehicle, mission.period_s, trim.speed_mps
    bandwidths = schedule.bandwidths(mission.controller.extended, vehicle)[encounter_radps is not None]
    gain = schedule.design_gains(vehicle, trim.nominal, u, bandwidths).gain[:, : schedule.SLOPE]
    damping, planes, restoring = trim.nominal.acceleration_matrices()
    adaptation_weight = bandwidths.adaptation_radps * period_s / (1 + bandwidths.adaptation_radps * period_s)
    smoothing = schedule.smoothing(vehicle, period_s)
    plane_count = len(vehicle.planes)
    roll_rotation = _roll_rotation(trim)
    gyro_weight = gyro_smoothing_weight(mission, trim)
    notch = _notch_filters(encounter_radps, schedule.notch_lag_s(vehicle, u), period_s, plane_count)

    def tick(
        gyro: Array,
        predicted: Array,
        first_stage: Array,
        disturbance: Array,
        notch_state: Array,
        angles: Array,
        x: Array,
    ) -> tuple[list[Array], Array]:
        """Return the law's next states and its plane angles, for vehicle state `x`."""
        rates = gyro + gyro_weight * (x[P:ROLL] - gyro)
        motion = np.vstack([x[V:P], rates])
        # The disturbance estimate is the unpredicted acceleration, through two first-order low-pass stages.
        first_stage = first_stage + adaptation_weight * ((motion - predicted) / period_s - first_stage)
        disturbance = disturbance + adaptation_weight * (first_stage - disturbance)
        path_errors = [roll_rotation @ x[CROSS_TRACK_STATES], roll_rotation @ trim.a[CROSS_TRACK_STATES] @ x / u]
        demand = gain @ np.vstack(
            [*path_errors, x[[ROLL]], motion / u, mission.controller.adaptation * disturbance / u**2]
        )
        # The kernel filters every signal alike, which is equivalent to filtering the demand.
        angles = angles + smoothing * (notch.c @ notch_state + notch.d @ demand - angles)
        acceleration = (
            (u * damping + trim.nominal.zero_speed_acceleration_matrix()) @ motion
            + u**2 * planes @ angles
            + restoring @ x[[ROLL, PITCH]]
        )
        notch_state = notch.a @ notch_state + notch.b @ demand
        return [rates, motion + period_s * acceleration, first_stage, disturbance, notch_state, angles], angles

    law = state_space_from_equations(tick, [3, 5, 5, 5, len(notch.a), plane_count], [STATES])
    name = "calm water" if encounter_radps is None else f"waves at {encounter_radps:.2f} rad/s"
    return Loop(name, _discrete_plant(trim, period_s), law, period_s)


def _discrete_plant(trim: Trim, period_s: float) -> StateSpace:
    """Return the trimmed vehicle with a servo on each plane, discretised with a zero-order hold."""
    one_servo = _servo_model(trim.servo)
    servos = StateSpace(*(linalg.block_diag(*trim.b.shape[1] * [part]) for part in one_servo))
    a = np.block([[trim.a, trim.b @ servos.c], [np.zeros((len(servos.a), STATES)), servos.a]])
    a, input_integral = discretise(a, period_s)
    return StateSpace(
        a, input_integral @ np.vstack([trim.b @ servos.d, servos.b]), np.eye(STATES, len(a)), np.zeros_like(trim.b)
    )


def _servo_model(servo: Servo) -> StateSpace:
    """Return one servo's continuous-time model: a second-order Padé delay, then a first-order lag.

    The approximation is within 1° of phase for as long as the delay's own phase lag is below 100°.
    """
    delay_s, lag_s = (each if each > NEGLIGIBLE_S else 0.0 for each in (servo.delay_s, servo.lag_s))

    def equations(pade_1: Array, pade_2: Array, lag_state: Array, command: Array) -> tuple[list[Array], Array]:
        """Return the derivatives of the two delay states and the lag state, and the plane angle."""
        delayed = command - pade_2 if delay_s else command
        pade_rates = (
            [pade_2 / delay_s, (12 * (command - pade_1) - 6 * pade_2) / delay_s] if delay_s else [pade_1, pade_2]
        )
        return [*pade_rates, (delayed - lag_state) / lag_s if lag_s else lag_state], lag_state if lag_s else delayed

    return state_space_from_equations(equations, [int(delay_s > 0), int(delay_s > 0), int(lag_s > 0)], [1])


def _roll_rotation(trim: Trim) -> Array:
    """Return the 2 × 2 rotation from level (starboard, down) axes to body axes, at the trim's roll angle."""
    sine, cosine = math.sin(trim.state[ROLL]), math.cos(trim.state[ROLL])
    return np.array([[cosine, sine], [-sine, cosine]])


def gyro_smoothing_weight(mission: Mission, trim: Trim) -> float:
    """Return the weight of each new gyro reading in the navigation filter's smoothed rates; 1 if it is off."""
    fields = navigation_fields(mission, trim.model, trim.nominal)
    return float(fields["rate_smoothing"]) if fields["filter"] else 1.0


def _notch_filters(radps: float | None, lag_s: float, period_s: float, channels: int) -> StateSpace:
    """Return two notch filters in series on each channel, or a pass-through if `radps` is None."""
    if radps is None:
        return StateSpace(np.zeros((0, 0)), np.zeros((0, channels)), np.zeros((channels, 0)), np.eye(channels))
    g, width = math.tan(radps * period_s / 2), lag_s * radps

    def one_notch(band: Array, low: Array, signal: Array) -> tuple[list[Array], Array]:
        """Step one state-variable notch filter. Return its next two states and its output."""
        high = (signal - (g + width) * band - low) / (1 + g * (g + width))
        band_pass = band + g * high
        return [band_pass + g * high, low + 2 * g * band_pass], signal - width * band_pass

    def two_notches(
        band: Array, low: Array, next_band: Array, next_low: Array, signal: Array
    ) -> tuple[list[Array], Array]:
        """Step two notch filters in series. Return their next states and the second one's output."""
        first, first_output = one_notch(band, low, signal)
        second, second_output = one_notch(next_band, next_low, first_output)
        return first + second, second_output

    return state_space_from_equations(two_notches, 4 * [channels], [channels])
