"""Predict every window for many candidate vehicles at once. Arrays are candidates × quantities × windows."""

from collections.abc import Sequence

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.identification.dive_data import CHANNELS, DEPTH, HEADING, PITCH, ROLL, P, Q, R, U, V, W
from ctrl_core.offline.identification.parameters import Candidate
from ctrl_core.offline.identification.windows import DELAY_STEPS, LEAD_IN_STEPS, SERVO_SUBSTEPS, Indices, Windows
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import Hydrodynamics, hydrodynamics, transform_to_point

# During the lead-in, an observer pulls the state towards the measurements. This is the fraction of each channel's
# residual that remains after one step. An angle's residual also corrects its rate.
RESIDUAL_DECAY = np.array([0, 0.9, 0.9, 0.5, 0.5, 0.5, 0.4, 0.4, 0.4, 0.7])[:, None]
HEAVE_STEPS = 20  # the steps of the lead-in from which an unmeasured heave velocity is first estimated
MAX_MOTION = 30.0  # in m/s and rad/s. A diverging candidate is clipped here, so that its residuals stay finite


class BatchDynamics:
    """The equations of motion, vectorised over many vehicles that differ only in their coefficients.

    The forces are those of `hydrodynamics.net_loads`. `depth_m` gives each window's depth.
    """

    def __init__(self, models: Sequence[Hydrodynamics], depth_m: Array) -> None:
        def stacked(name: str) -> Array:
            """Return the attribute `name` of every model, stacked on a new first axis."""
            return np.array([getattr(model, name) for model in models])

        first = self._first = models[0]
        self._reference = transform_to_point(first.vehicle.hull.reference_m)
        self._inverse_mass = np.linalg.inv(stacked("mass_matrix"))
        self._rigid, self._damping = stacked("rigid_mass")[:, :, None], stacked("damping")[:, :, None]
        self._terms_to_loads = self._reference.T @ (first.term_axes == np.arange(6)[:, None])
        by_depth = np.array([np.interp(depth_m, first.depths_m, row) for row in np.eye(len(first.depths_m))])
        self._terms = stacked("term_values").transpose(0, 2, 1) @ by_depth
        self._plane_forces = stacked("plane_forces").transpose(0, 2, 1)
        self._propeller = np.stack([stacked("thrust"), stacked("torque")], axis=1)
        self._statics = np.stack([stacked(name)[:, None] for name in ("buoyancy_n", "righting_nm", "trim_nm")])
        self._at_planes = np.array([transform_to_point(place)[:3] for place in first.plane_positions_m])
        self._across_planes = np.einsum("ij,ijk->ik", first.plane_normals, self._at_planes)

    def rates(self, state: Array, planes_rad: Array, rps: Array) -> Array:
        """Return the time derivative of the state, for every candidate and window."""
        first, motion = self._first, state[:, :ROLL]
        u, v, w, p, q, r = motion.transpose(1, 0, 2)
        at_reference = self._reference @ motion
        factors = np.concatenate([at_reference, np.abs(at_reference)], axis=1)
        terms = factors[:, first.term_factors[:, 0]] * factors[:, first.term_factors[:, 1]] * self._terms
        load = self._terms_to_loads @ terms + self._reference.T @ (self._damping * at_reference)

        flow = (self._at_planes.reshape(-1, 6) @ motion).reshape(len(state), -1, 3, state.shape[2])
        speed_squared = np.einsum("ijkl,ijkl->ijl", flow, flow) + 1e-12
        if first.plane_flow_gains.any():
            sine = np.clip(self._across_planes @ motion / np.sqrt(speed_squared), -1, 1)
            planes_rad = planes_rad + first.plane_flow_gains[:, None] * np.arcsin(sine)
        lift = speed_squared * planes_rad
        load[:, :1] += self._plane_forces[:, :1] @ (lift * planes_rad)
        load[:, 1:] += self._plane_forces[:, 1:] @ lift

        thrust_torque = self._propeller @ np.stack([rps * rps, rps * u, u * np.abs(u)], axis=1)
        load += first.thrust_axis[:, None] * thrust_torque[:, :1]
        sines, cosines = np.sin(state[:, ROLL:HEADING]), np.cos(state[:, ROLL:HEADING])
        (sr, sp), (cr, cp) = sines.transpose(1, 0, 2), cosines.transpose(1, 0, 2)
        down_y, down_z = cp * sr, cp * cr
        buoyancy, righting, trim = self._statics
        mu, mv, mw, ip, iq, ir = (self._rigid * motion).transpose(1, 0, 2)
        load[:, U] += buoyancy * sp - q * mw + r * mv
        load[:, V] += p * mw - r * mu - buoyancy * down_y
        load[:, W] += q * mu - p * mv - buoyancy * down_z
        load[:, P] += thrust_torque[:, 1] - righting * down_y - q * ir + r * iq
        load[:, Q] += trim * down_z - righting * sp - r * ip + p * ir
        load[:, R] += q * ip - p * iq - trim * down_y

        rates = np.empty_like(state)
        rates[:, :ROLL] = self._inverse_mass @ load
        rates[:, HEADING] = (q * sr + r * cr) / np.maximum(cp, 0.1)
        rates[:, ROLL] = p + rates[:, HEADING] * sp
        rates[:, PITCH] = q * cr - r * sr
        rates[:, DEPTH] = v * down_y + w * down_z - u * sp
        return rates


class _SensorModel:
    """Each candidate's model of how the readings relate to the water-relative state at the centre of gravity."""

    def __init__(self, candidates: Sequence[Candidate], windows: Windows) -> None:
        def parameter(name: str) -> Array:
            """Return a sensor parameter of every candidate, as a column; zero where it is not set."""
            return np.array([[candidate.sensors.get(name, 0.0)] for candidate in candidates])

        self._measured = windows.measured
        self._bias = np.stack([parameter("roll_bias"), parameter("pitch_bias")], axis=1)
        self._speed_scale = 1 + parameter("speed_error") * (1 - windows.over_ground)
        self._speed_variation = parameter("speed_swing") * (1 - windows.over_ground)
        self._median_mps = np.median(windows.measured[:, U])
        self._depth_sensor_ahead_m, self._dvl_ahead_m, self._dvl_yaw, self._dvl_pitch = (
            parameter(name) * (1 - windows.mounting_corrected)
            for name in ("gauge_ahead", "dvl_ahead", "dvl_yaw", "dvl_pitch")
        )
        dives = range(windows.dive.max() + 1)
        self._current_north, self._current_east = (
            np.hstack([parameter(f"current_{direction}_{dive}") for dive in dives])[:, None, windows.dive]
            for direction in ("north", "east")
        )
        angles = windows.measured[:, ROLL:DEPTH].transpose(1, 0, 2)
        (sr, sp, sy), (cr, cp, cy) = np.sin(angles), np.cos(angles)
        self._northward = np.stack([cp * cy, sr * sp * cy - cr * sy, cr * sp * cy + sr * sy], axis=1)
        self._eastward = np.stack([cp * sy, sr * sp * sy + cr * cy, cr * sp * sy - sr * cy], axis=1)

    def corrected_readings(self, step: int) -> Array:
        """Return the measurements at a step, corrected for the current and for bias, alignment and scale errors."""
        readings = np.repeat(self._measured[None, step], len(self._bias), axis=0)
        readings[:, :P] -= self._current_north * self._northward[step] + self._current_east * self._eastward[step]
        readings[:, ROLL:HEADING] -= self._bias
        readings[:, V] -= self._dvl_yaw * readings[:, U]
        readings[:, W] -= self._dvl_pitch * readings[:, U]
        readings[:, U] = self._speed_scale * (
            readings[:, U] + self._speed_variation * (readings[:, U] - self._median_mps)
        )
        return readings

    def initial_heave(self, step_s: float) -> Array:
        """Estimate the heave velocity at the start of the lead-in: the depth rate that pitch does not account for."""
        readings = np.array([self.corrected_readings(step) for step in range(0, HEAVE_STEPS + 1, HEAVE_STEPS // 4)])
        depth_m = readings[:, :, DEPTH] + self._depth_sensor_ahead_m * np.sin(readings[:, :, PITCH])
        climb_mps = np.mean(readings[:, :, U] * np.sin(readings[:, :, PITCH]), axis=0)
        return np.asarray((depth_m[-1] - depth_m[0]) / (HEAVE_STEPS * step_s) + climb_mps)

    def residual(self, state: Array, readings: Array) -> Array:
        """Return the readings minus what the sensors would read in `state`; zero for a channel that is not measured."""
        residual = readings - state
        residual[:, V] -= self._dvl_ahead_m * state[:, R]
        residual[:, W] += self._dvl_ahead_m * state[:, Q]
        residual[:, DEPTH] += self._depth_sensor_ahead_m * np.sin(state[:, PITCH])
        return np.where(np.isnan(self._measured[0]), 0, residual)


def prediction_residuals(
    candidates: Sequence[Candidate], windows: Windows, at_steps: Sequence[int], stride: int = 1
) -> Array:
    """Predict each window with each candidate, and return the measured minus the predicted values.

    The shape is candidates × `at_steps` × (channels, then plane angles) × windows. The measured speed is an input, as
    the plane commands are. The residual of U is against a separate speed, integrated from the predicted thrust and
    drag. A `stride` above 1 takes that many steps at once, which is faster and less accurate.
    """
    steps = LEAD_IN_STEPS + max(at_steps)
    dynamics = BatchDynamics(
        [hydrodynamics(each.vehicle) for each in candidates], windows.measured[LEAD_IN_STEPS, DEPTH]
    )
    sensors, dt = _SensorModel(candidates, windows), stride * windows.step_s
    actuator_outputs, servo_set = _simulate_actuators([each.vehicle for each in candidates], windows, steps)
    plane_count = actuator_outputs.shape[2] - 1
    offsets = np.radians([each.vehicle.servo.offsets_deg(plane_count) for each in candidates])[:, :, None]
    rev_per_m, has_shaft = candidates[0].vehicle.propeller.rev_per_m, windows.has_shaft
    no_gyro = np.isnan(windows.measured[0, P:ROLL])

    perturbations = np.array(
        [np.zeros(6) if each.initial_perturbation is None else each.initial_perturbation for each in candidates]
    )[:, :, None]
    perturbations[:, P:] /= candidates[0].vehicle.length_m
    observer_gain = 1 - RESIDUAL_DECAY**stride
    rate_observer_gain = (1 - np.sqrt(1 - observer_gain[PITCH])) ** 2 / dt * no_gyro  # critically damped

    state = np.nan_to_num(sensors.corrected_readings(0))
    state[:, W] = np.where(np.isnan(windows.measured[0, W]), sensors.initial_heave(windows.step_s), state[:, W])
    speed = state[:, U].copy()
    residuals = np.zeros((len(candidates), len(at_steps), CHANNELS + offsets.shape[1], len(has_shaft)))
    for step in range(stride, steps + 1, stride):
        readings, substep = sensors.corrected_readings(step), SERVO_SUBSTEPS * step
        inputs = actuator_outputs[substep - SERVO_SUBSTEPS * stride : substep].mean(axis=0)[servo_set]
        planes, rps = inputs[:, :-1] + offsets, np.where(has_shaft, inputs[:, -1], rev_per_m * state[:, U])
        middle = state + dt / 2 * dynamics.rates(state, planes, rps)
        middle[:, U] = (state[:, U] + readings[:, U]) / 2
        change = dt * dynamics.rates(middle, planes, rps)
        state += change
        state[:, U], speed = readings[:, U], speed + change[:, U]
        np.clip(state[:, :ROLL], -MAX_MOTION, MAX_MOTION, out=state[:, :ROLL])
        if step <= LEAD_IN_STEPS:
            residual = sensors.residual(state, readings)
            state[:, P:ROLL] += rate_observer_gain * _to_body_axes(residual, state)
            state += observer_gain * residual
            speed += observer_gain[V] * (readings[:, U] - speed)
            state[:, :ROLL] += (step == LEAD_IN_STEPS) * perturbations * state[:, None, U]
        elif (ahead := step - LEAD_IN_STEPS) in at_steps:
            sample = residuals[:, at_steps.index(ahead)]
            sample[:, :CHANNELS] = sensors.residual(state, readings)
            sample[:, U] = (readings[:, U] - speed) * has_shaft * (1 - windows.speed_is_estimated)
            actuators_now = actuator_outputs[substep - 1 : substep + 1].mean(axis=0)
            sample[:, CHANNELS:] = np.nan_to_num(windows.measured_planes[step] - actuators_now[servo_set, :-1])
    return residuals


def _to_body_axes(residual: Array, state: Array) -> Array:
    """Convert small residuals in roll, pitch and heading to rotations about the three body axes."""
    sine, cosine = np.sin(state[:, ROLL]), np.cos(state[:, ROLL])
    pitch, heading = residual[:, PITCH], residual[:, HEADING]
    return np.stack([residual[:, ROLL], pitch * cosine + heading * sine, heading * cosine - pitch * sine], axis=1)


def _simulate_actuators(vehicles: Sequence[Vehicle], windows: Windows, steps: int) -> tuple[Array, Indices]:
    """Simulate the servos and the shaft: delay, lag, rate limit and backlash.

    Vehicles with the same actuator settings share one simulation. Return the plane angles and shaft speed at each
    substep for each distinct set of settings, and the index of each vehicle's set.
    """
    settings = [
        [
            *(
                [each.servo.delay_s, each.servo.lag_s, *np.radians([plane.rate_degps, each.servo.backlash_deg / 2])]
                for plane in each.planes
            ),
            [each.servo.delay_s, each.propeller.lag_s, each.propeller.acceleration_rps2, 0],
        ]
        for each in vehicles
    ]
    sets, servo_set = np.unique(settings, axis=0, return_inverse=True)
    delay_s, lag_s, rate, half_backlash = sets.transpose(2, 0, 1)[..., None]
    dt, first = windows.step_s / SERVO_SUBSTEPS, DELAY_STEPS * SERVO_SUBSTEPS
    commands = np.nan_to_num(windows.commands)
    count = min(SERVO_SUBSTEPS * steps + 1, len(commands) - first)
    delay_substeps = np.minimum(delay_s[:, 0, 0] / dt, first - 1)
    rows = first + np.arange(count)[:, None] - delay_substeps.astype(int)
    delay_fraction = (delay_substeps % 1)[:, None, None]
    delayed = (1 - delay_fraction) * commands[rows] + delay_fraction * commands[rows - 1]

    # Closing this fraction of the error in each substep gives a mean lag of exactly lag_s, however short that is.
    fraction, max_step = dt / (dt + lag_s), rate * dt
    motor = angle = delayed[0]
    outputs = np.empty_like(delayed)
    for substep in range(count):
        motor = motor + np.clip(fraction * (delayed[substep] - motor), -max_step, max_step)
        outputs[substep] = angle = np.clip(angle, motor - half_backlash, motor + half_backlash)
    outputs[:, :, :-1] = np.where(
        windows.planes_are_commands, outputs[:, :, :-1], commands[first : first + count, None, :-1]
    )
    return outputs, servo_set.ravel()
