"""Predicts every window, for many candidate vehicles at once. Arrays are candidates × quantities × windows."""

from collections.abc import Sequence

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.identification.dives import CHANNELS, DEPTH, HEADING, PITCH, ROLL, P, Q, R, U, V, W
from ctrl_core.offline.identification.figures import Candidate
from ctrl_core.offline.identification.windows import DELAY_STEPS, LEAD_STEPS, SERVO_SUBSTEPS, Indices, Windows
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import Hydrodynamics, at_point, hydrodynamics

# In the lead-in, the share of each channel's miss that is left after a step. An angle's miss also corrects its rate.
KEPT = np.array([0, 0.9, 0.9, 0.5, 0.5, 0.5, 0.4, 0.4, 0.4, 0.7])[:, None]
HEAVE_STEPS = 20
RUNAWAY = 30.0  # in m/s and rad/s. A wild candidate is held here, where it is merely very wrong


class Fleet:
    """The equations of `hydrodynamics.loads`, for many vehicles that differ only in their numbers."""

    def __init__(self, models: Sequence[Hydrodynamics], depth_m: Array) -> None:
        def stacked(name: str) -> Array:
            return np.array([getattr(model, name) for model in models])

        first = self._first = models[0]
        self._reference = at_point(first.vehicle.hull.reference_m)
        self._inverse = np.linalg.inv(stacked("mass_matrix"))
        self._rigid, self._damping = stacked("rigid_mass")[:, :, None], stacked("damping")[:, :, None]
        self._sum = self._reference.T @ (first.term_axes == np.arange(6)[:, None])
        by_depth = np.array([np.interp(depth_m, first.depths_m, row) for row in np.eye(len(first.depths_m))])
        self._terms = stacked("term_values").transpose(0, 2, 1) @ by_depth
        self._forces = stacked("plane_forces").transpose(0, 2, 1)
        self._propeller = np.stack([stacked("thrust"), stacked("torque")], axis=1)
        self._statics = np.stack([stacked(name)[:, None] for name in ("buoyancy_n", "righting_nm", "trim_nm")])
        self._at_planes = np.array([at_point(place)[:3] for place in first.plane_positions_m])
        self._across_planes = np.einsum("ij,ijk->ik", first.plane_normals, self._at_planes)

    def rates(self, state: Array, planes_rad: Array, rps: Array) -> Array:
        first, motion = self._first, state[:, :ROLL]
        u, v, w, p, q, r = motion.transpose(1, 0, 2)
        there = self._reference @ motion
        factors = np.concatenate([there, np.abs(there)], axis=1)
        terms = factors[:, first.term_factors[:, 0]] * factors[:, first.term_factors[:, 1]] * self._terms
        load = self._sum @ terms + self._reference.T @ (self._damping * there)

        flow = (self._at_planes.reshape(-1, 6) @ motion).reshape(len(state), -1, 3, state.shape[2])
        speed2 = np.einsum("ijkl,ijkl->ijl", flow, flow) + 1e-12
        if first.plane_flow_gains.any():
            sine = np.clip(self._across_planes @ motion / np.sqrt(speed2), -1, 1)
            planes_rad = planes_rad + first.plane_flow_gains[:, None] * np.arcsin(sine)
        lift = speed2 * planes_rad
        load[:, :1] += self._forces[:, :1] @ (lift * planes_rad)
        load[:, 1:] += self._forces[:, 1:] @ lift

        pushed = self._propeller @ np.stack([rps * rps, rps * u, u * np.abs(u)], axis=1)
        load += first.thrust_axis[:, None] * pushed[:, :1]
        sines, cosines = np.sin(state[:, ROLL:HEADING]), np.cos(state[:, ROLL:HEADING])
        (sr, sp), (cr, cp) = sines.transpose(1, 0, 2), cosines.transpose(1, 0, 2)
        across, under = cp * sr, cp * cr
        buoyancy, righting, trim = self._statics
        mu, mv, mw, ip, iq, ir = (self._rigid * motion).transpose(1, 0, 2)
        load[:, U] += buoyancy * sp - q * mw + r * mv
        load[:, V] += p * mw - r * mu - buoyancy * across
        load[:, W] += q * mu - p * mv - buoyancy * under
        load[:, P] += pushed[:, 1] - righting * across - q * ir + r * iq
        load[:, Q] += trim * under - righting * sp - r * ip + p * ir
        load[:, R] += q * ip - p * iq - trim * across

        rates = np.empty_like(state)
        rates[:, :ROLL] = self._inverse @ load
        rates[:, HEADING] = (q * sr + r * cr) / np.maximum(cp, 0.1)
        rates[:, ROLL] = p + rates[:, HEADING] * sp
        rates[:, PITCH] = q * cr - r * sr
        rates[:, DEPTH] = v * across + w * under - u * sp
        return rates


class _Sensors:
    """From what the sensors read to the state at the centre of gravity and through the water, for each candidate."""

    def __init__(self, candidates: Sequence[Candidate], windows: Windows) -> None:
        def each(name: str) -> Array:
            return np.array([[candidate.sensors.get(name, 0.0)] for candidate in candidates])

        self._measured = windows.measured
        self._bias = np.stack([each("roll_bias"), each("pitch_bias")], axis=1)
        self._speed = 1 + each("speed_error") * (1 - windows.over_ground)
        self._swing = each("speed_swing") * (1 - windows.over_ground)
        self._usual_mps = np.median(windows.measured[:, U])
        self._gauge, self._dvl, self._yaw, self._pitch = (
            each(name) * (1 - windows.sensors_placed) for name in ("gauge_ahead", "dvl_ahead", "dvl_yaw", "dvl_pitch")
        )
        dives = range(windows.dive.max() + 1)
        self._north, self._east = (
            np.hstack([each(f"current_{way}_{dive}") for dive in dives])[:, None, windows.dive]
            for way in ("north", "east")
        )
        angles = windows.measured[:, ROLL:DEPTH].transpose(1, 0, 2)
        (sr, sp, sy), (cr, cp, cy) = np.sin(angles), np.cos(angles)
        self._northward = np.stack([cp * cy, sr * sp * cy - cr * sy, cr * sp * cy + sr * sy], axis=1)
        self._eastward = np.stack([cp * sy, sr * sp * sy + cr * cy, cr * sp * sy - sr * cy], axis=1)

    def read(self, step: int) -> Array:
        """With the current and the sensors' errors taken out."""
        seen = np.repeat(self._measured[None, step], len(self._bias), axis=0)
        seen[:, :P] -= self._north * self._northward[step] + self._east * self._eastward[step]
        seen[:, ROLL:HEADING] -= self._bias
        seen[:, V] -= self._yaw * seen[:, U]
        seen[:, W] -= self._pitch * seen[:, U]
        seen[:, U] = self._speed * (seen[:, U] + self._swing * (seen[:, U] - self._usual_mps))
        return seen

    def heave(self, step_s: float) -> Array:
        """Early in the lead-in: the rate of sinking that pitch does not account for."""
        seen = np.array([self.read(step) for step in range(0, HEAVE_STEPS + 1, HEAVE_STEPS // 4)])
        depth_m = seen[:, :, DEPTH] + self._gauge * np.sin(seen[:, :, PITCH])
        climb_mps = np.mean(seen[:, :, U] * np.sin(seen[:, :, PITCH]), axis=0)
        return np.asarray((depth_m[-1] - depth_m[0]) / (HEAVE_STEPS * step_s) + climb_mps)

    def miss(self, state: Array, seen: Array) -> Array:
        """What was read, less what would be read in this state. It is zero for what is not measured."""
        miss = seen - state
        miss[:, V] -= self._dvl * state[:, R]
        miss[:, W] += self._dvl * state[:, Q]
        miss[:, DEPTH] += self._gauge * np.sin(state[:, PITCH])
        return np.where(np.isnan(self._measured[0]), 0, miss)


def misses(candidates: Sequence[Candidate], windows: Windows, at_steps: Sequence[int], stride: int = 1) -> Array:
    """Measured less predicted, as candidates × `at_steps` × (channels, then plane angles) × windows.

    The speed is given, as the fins are. U's miss is that of the speed to which the predicted thrust and drag add up.
    With a `stride`, it takes that many steps at once, which is quicker and rougher.
    """
    steps = LEAD_STEPS + max(at_steps)
    fleet = Fleet([hydrodynamics(each.vehicle) for each in candidates], windows.measured[LEAD_STEPS, DEPTH])
    sensors, dt = _Sensors(candidates, windows), stride * windows.step_s
    moved, which = _actuated([each.vehicle for each in candidates], windows, steps)
    offsets = np.radians([each.vehicle.servo.offsets_deg(moved.shape[2] - 1) for each in candidates])[:, :, None]
    rev_per_m, has_shaft = candidates[0].vehicle.propeller.rev_per_m, windows.has_shaft
    no_gyro = np.isnan(windows.measured[0, P:ROLL])

    kicks = np.array([np.zeros(6) if each.kick is None else each.kick for each in candidates])[:, :, None]
    kicks[:, P:] /= candidates[0].vehicle.length_m
    follow = 1 - KEPT**stride
    follow_rate = (1 - np.sqrt(1 - follow[PITCH])) ** 2 / dt * no_gyro  # critically damped

    state = np.nan_to_num(sensors.read(0))
    state[:, W] = np.where(np.isnan(windows.measured[0, W]), sensors.heave(windows.step_s), state[:, W])
    speed = state[:, U].copy()
    found = np.zeros((len(candidates), len(at_steps), CHANNELS + offsets.shape[1], len(has_shaft)))
    for step in range(stride, steps + 1, stride):
        seen, substep = sensors.read(step), SERVO_SUBSTEPS * step
        given = moved[substep - SERVO_SUBSTEPS * stride : substep].mean(axis=0)[which]
        planes, rps = given[:, :-1] + offsets, np.where(has_shaft, given[:, -1], rev_per_m * state[:, U])
        middle = state + dt / 2 * fleet.rates(state, planes, rps)
        middle[:, U] = (state[:, U] + seen[:, U]) / 2
        change = dt * fleet.rates(middle, planes, rps)
        state += change
        state[:, U], speed = seen[:, U], speed + change[:, U]
        np.clip(state[:, :ROLL], -RUNAWAY, RUNAWAY, out=state[:, :ROLL])
        if step <= LEAD_STEPS:
            miss = sensors.miss(state, seen)
            state[:, P:ROLL] += follow_rate * _about_body_axes(miss, state)
            state += follow * miss
            speed += follow[V] * (seen[:, U] - speed)
            state[:, :ROLL] += (step == LEAD_STEPS) * kicks * state[:, None, U]
        elif (ahead := step - LEAD_STEPS) in at_steps:
            here = found[:, at_steps.index(ahead)]
            here[:, :CHANNELS] = sensors.miss(state, seen)
            here[:, U] = (seen[:, U] - speed) * has_shaft * (1 - windows.speed_is_guessed)
            now = moved[substep - 1 : substep + 1].mean(axis=0)
            here[:, CHANNELS:] = np.nan_to_num(windows.planes_seen[step] - now[which, :-1])
    return found


def _about_body_axes(miss: Array, state: Array) -> Array:
    """Small misses in roll, pitch and heading, as turns about the three body axes."""
    sine, cosine = np.sin(state[:, ROLL]), np.cos(state[:, ROLL])
    pitch, heading = miss[:, PITCH], miss[:, HEADING]
    return np.stack([miss[:, ROLL], pitch * cosine + heading * sine, heading * cosine - pitch * sine], axis=1)


def _actuated(vehicles: Sequence[Vehicle], windows: Windows, steps: int) -> tuple[Array, Indices]:
    """The planes and the shaft in each substep, for each different set of servos; and the set that each vehicle has."""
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
    sets, which = np.unique(settings, axis=0, return_inverse=True)
    delay_s, lag_s, rate, play = sets.transpose(2, 0, 1)[..., None]
    dt, first = windows.step_s / SERVO_SUBSTEPS, DELAY_STEPS * SERVO_SUBSTEPS
    commands = np.nan_to_num(windows.commands)
    count = min(SERVO_SUBSTEPS * steps + 1, len(commands) - first)
    late = np.minimum(delay_s[:, 0, 0] / dt, first - 1)
    rows, part = first + np.arange(count)[:, None] - late.astype(int), (late % 1)[:, None, None]
    wanted = (1 - part) * commands[rows] + part * commands[rows - 1]

    # This share of the way in each substep lags by exactly lag_s on average, however short that is.
    share, furthest = dt / (dt + lag_s), rate * dt
    motor = angle = wanted[0]
    moved = np.empty_like(wanted)
    for substep in range(count):
        motor = motor + np.clip(share * (wanted[substep] - motor), -furthest, furthest)
        moved[substep] = angle = np.clip(angle, motor - play, motor + play)
    moved[:, :, :-1] = np.where(windows.served, moved[:, :, :-1], commands[first : first + count, None, :-1])
    return moved, which.ravel()
