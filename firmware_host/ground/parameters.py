"""The MAVLink parameter protocol, and the parameters that an operator may change while the loop runs."""

import math
import struct
from dataclasses import dataclass
from typing import Any

from ctrl_core.onboard.kernel_config.schedule import scheduled_speeds
from ctrl_core.settings.controller import Autopilot
from ctrl_core.settings.failsafes import Failsafes
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.devices.mavlink import dialect
from firmware_host.ground.loop_client import LoopClient, ResultCallback
from firmware_host.ground.rate_limiter import Clock, RateLimiter
from firmware_host.ground.station_link import Request, StationLink
from firmware_host.links.adjustable import ADJUSTABLE_PARAMETERS

GAIN_FACTOR = 4.0  # a gain may be raised or lowered from its configured value by up to this factor
MAX_DEPTH_LIMIT_M = 11_000.0  # the largest value that a depth limit may have
_FAILSAFE_PREFIX = "failsafes."


def _round_to_float32(value: float) -> float:
    """Return `value` rounded to a 32-bit float, as it is when MAVLink carries it."""
    return float(struct.unpack("f", struct.pack("f", value))[0])


@dataclass
class Parameter:
    """An adjustable parameter, with its value and its allowed range in the operator's unit."""

    name: str
    value: float
    low: float
    high: float
    scale: float = 1.0  # from the operator's unit to the kernel's
    disabled_value: float | None = None  # what the kernel is given for 0, if 0 turns the limit off
    is_boolean: bool = False  # only 0 and 1 are allowed

    def __post_init__(self) -> None:
        """Widen the range, if need be, to include the configured value."""
        self.low, self.high = min(self.low, self.value), max(self.high, self.value)

    def range_error(self, value: float) -> str:
        """Return the reason that `value` is not allowed, or "" if it is."""
        if self.is_boolean:
            return "" if value in (0, 1) else "must be 0 or 1"
        within = _round_to_float32(self.low) <= _round_to_float32(value) <= _round_to_float32(self.high)
        return "" if within else f"must be from {self.low:.6g} to {self.high:.6g}"

    def to_kernel_value(self, value: float) -> float:
        """Convert a value from the operator's unit to the value that the kernel is given."""
        if self.is_boolean:
            return int(value)
        return self.disabled_value if self.disabled_value is not None and value == 0 else value * self.scale


def _gain_parameter(name: str, value: float, scale: float = 1.0) -> Parameter:
    """Return the parameter for a gain, which may range from `value / GAIN_FACTOR` to `value * GAIN_FACTOR`."""
    return Parameter(name, value, value / GAIN_FACTOR, value * GAIN_FACTOR, scale)


def _paper_gain_parameters(config: VehicleConfig) -> list[Parameter]:
    """Return the parameters for the guidance and PI gains that only the `paper` control law has."""
    guidance, gains, degree = config.mission.controller.guidance, config.mission.controller.autopilot, math.radians(1)
    parameters = [
        _gain_parameter("GUID_ATT_GAIN", guidance.attitude_gain_per_s),
        _gain_parameter("GUID_APPROACH_M", guidance.approach_m),
    ]
    if config.host.sends_rate_targets:
        return parameters  # the autopilot closes the rate loop
    for index, axis in enumerate(("PITCH", "YAW")):
        kp, ki = gains.kp_deg_per_radps[index], gains.ki_deg_per_rad[index]
        max_ki = GAIN_FACTOR * (ki or Autopilot().ki_deg_per_rad[index])
        parameters.append(_gain_parameter(f"{axis}_KP", kp, degree))
        parameters.append(Parameter(f"{axis}_KI", ki, 0, max_ki, degree))
    return parameters


def _limit_parameters(limits: Failsafes) -> list[Parameter]:
    """Return the parameters for the failsafe limits. A value of 0 turns a limit off."""

    def limit(name: str, high: float) -> Parameter:
        key = ADJUSTABLE_PARAMETERS[name].removeprefix(_FAILSAFE_PREFIX)
        disabled_value = math.inf if key.startswith("max") else -math.inf
        return Parameter(name, getattr(limits, key) or 0.0, 0, high, disabled_value=disabled_value)

    return [
        limit("FS_MAX_DEPTH_M", MAX_DEPTH_LIMIT_M),
        limit("FS_MIN_DEPTH_M", MAX_DEPTH_LIMIT_M),
        limit("FS_MIN_ALT_M", 1000),
        limit("FS_MAX_XTRACK_M", 10_000),
        limit("FS_MAX_TIME_S", 1e7),
    ]


def adjustable_parameters(config: VehicleConfig) -> list[Parameter]:
    """Return every parameter that an operator may change on this vehicle, at its configured value."""
    law, propeller = config.mission.controller, config.mission.vehicle.propeller
    slowest, *_, fastest = map(float, scheduled_speeds(config.mission.vehicle))
    fastest = min(fastest, propeller.top_speed_mps)
    return [
        Parameter("SPEED_MPS", config.mission.speed_mps, slowest, fastest),
        Parameter("ADAPTATION", float(law.adaptation), 0, 1, is_boolean=True),
        _gain_parameter("GUID_TARGET_GAIN", law.guidance.target_gain_per_s),
        *(_paper_gain_parameters(config) if law.preset == "paper" else ()),
        *_limit_parameters(config.mission.limits),
    ]


class ParameterProtocol:
    """The handlers of the PARAM_* messages, and the parameter values that are in force.

    A value changes only once the loop has accepted it.
    """

    def __init__(self, config: VehicleConfig, link: StationLink, loop: LoopClient, clock: Clock) -> None:
        self._link, self._loop = link, loop
        self._table = {parameter.name: parameter for parameter in adjustable_parameters(config)}
        self._pending: dict[str, float] = {}  # the values that the loop has not yet answered
        self._set_by_operator: set[str] = set()  # the names of the parameters that an operator has changed
        # Each new gain restarts the blending of the plane commands, so endless changes would hold the planes still.
        self._change_limiter = RateLimiter(clock, per_s=0.5, burst=30)

    def __getitem__(self, name: str) -> Parameter:
        return self._table[name]

    @property
    def operator_limits(self) -> dict[str, float]:
        """The failsafe limits that an operator has set, in the kernel's names and units."""
        return {
            ADJUSTABLE_PARAMETERS[name].removeprefix(_FAILSAFE_PREFIX): self._table[name].to_kernel_value(
                self._table[name].value
            )
            for name in self._set_by_operator
            if ADJUSTABLE_PARAMETERS[name].startswith(_FAILSAFE_PREFIX)
        }

    def update_limits(self, limits: dict[str, float]) -> None:
        """Store the failsafe limits that came into force with a new mission, and send PARAM_VALUE for each change."""
        for name, parameter in self._table.items():
            limit = limits.get(ADJUSTABLE_PARAMETERS[name].removeprefix(_FAILSAFE_PREFIX))
            if limit is not None and (value := limit if math.isfinite(limit) else 0.0) != parameter.value:
                parameter.value = value
                self._link.broadcast(self._param_value_message(name))

    def on_request_list(self, request: Request) -> None:
        """Handle PARAM_REQUEST_LIST: reply with PARAM_VALUE for every parameter."""
        for name in self._table:
            self._link.reply(request, self._param_value_message(name))

    def on_request_read(self, request: Request) -> None:
        """Handle PARAM_REQUEST_READ: reply with PARAM_VALUE for the parameter with that index or name, if any."""
        index = request.message.param_index
        name = request.message.param_id if index < 0 else dict(enumerate(self._table)).get(index)
        if name in self._table:
            self._link.reply(request, self._param_value_message(name))

    def on_set(self, request: Request) -> None:
        """Handle PARAM_SET: change the parameter, if it exists, the sender is authorised and the type is REAL32."""
        message = request.message
        if (name := message.param_id) not in self._table:
            self._link.warn_rate_limited(f"no parameter called {name!r}")
        elif not self._link.authorise(request):
            self._link.reply(request, self._param_value_message(name))
        elif message.param_type != dialect.MAV_PARAM_TYPE_REAL32:
            self._report_result(name, "send it as REAL32")
        else:
            self.set_value(name, message.param_value)

    def set_value(self, name: str, value: float, on_result: ResultCallback = lambda _: None) -> None:
        """Check a new value for a parameter, and order the loop to use it.

        `on_result` is called with the reason for a failure, or "", and the value in force is broadcast. A repeat of a
        change that is still pending is ignored.
        """
        parameter = self._table[name]
        if self._pending.get(name) == value:
            return  # the ground station is retrying, and the loop's answer is still to come
        if error := parameter.range_error(value) or self._depth_limit_conflict(name, value):
            self._report_result(name, error, on_result)
        elif not self._change_limiter.try_acquire():
            self._report_result(name, "too many changes; wait a moment", on_result)
        else:

            def on_loop_result(failure: str) -> None:
                self._pending.pop(name, None)
                if not failure:
                    parameter.value = value
                    self._set_by_operator.add(name)
                self._report_result(name, failure, on_result)

            self._pending[name] = value
            order = {"op": "set", "field": ADJUSTABLE_PARAMETERS[name], "value": parameter.to_kernel_value(value)}
            self._loop.queue_order(order, on_loop_result)

    def _depth_limit_conflict(self, name: str, value: float) -> str:
        """Return an error if this change would leave no room between the two depth limits, or else "".

        Changes that the loop has not yet answered are taken into account.
        """
        values = {other: parameter.value for other, parameter in self._table.items()}
        values |= self._pending | {name: value}
        crossed = 0 < values["FS_MAX_DEPTH_M"] <= values["FS_MIN_DEPTH_M"]
        return "FS_MIN_DEPTH_M must be less than FS_MAX_DEPTH_M" if crossed else ""

    def _report_result(self, name: str, failure: str, on_result: ResultCallback = lambda _: None) -> None:
        """Call `on_result`, warn the operator of any `failure`, and broadcast the value that is in force."""
        on_result(failure)
        if failure:
            self._link.warn_rate_limited(f"{name} not set: {failure}")
        self._link.broadcast(self._param_value_message(name))

    def _param_value_message(self, name: str) -> Any:
        """Return the PARAM_VALUE message for a parameter."""
        table = self._table
        return dialect.MAVLink_param_value_message(
            name.encode(),
            table[name].value,
            dialect.MAV_PARAM_TYPE_REAL32,
            len(table),
            list(table).index(name),
        )
