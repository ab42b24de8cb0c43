"""The few numbers that an operator may change while the loop runs, and the parameter protocol."""

import math
import struct
from dataclasses import dataclass
from typing import Any

from ctrl_core.onboard.kernel_config.schedule import scheduled_speeds
from ctrl_core.settings.controller import Autopilot
from ctrl_core.settings.failsafes import Failsafes
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.devices.mavlink import dialect
from firmware_host.ground.budget import Budget, Clock
from firmware_host.ground.helm import Helm, Outcome
from firmware_host.ground.radio import Radio, Request
from firmware_host.links.adjustable import ADJUSTABLE_PARAMETERS

GAIN_FACTOR = 4.0  # how far a gain may be moved from its configured value, either way
DEEPEST_M = 11_000.0
_LIMIT = "failsafes."


def _single(value: float) -> float:
    """As it reads after the journey in a 32-bit float."""
    return float(struct.unpack("f", struct.pack("f", value))[0])


@dataclass
class Parameter:
    name: str
    value: float
    low: float
    high: float
    scale: float = 1.0  # from the operator's unit to the kernel's
    off: float | None = None  # what the kernel is given for 0, if 0 means "not watched"
    switch: bool = False

    def __post_init__(self) -> None:
        self.low, self.high = min(self.low, self.value), max(self.high, self.value)

    def objection(self, value: float) -> str:
        if self.switch:
            return "" if value in (0, 1) else "must be 0 or 1"
        within = _single(self.low) <= _single(value) <= _single(self.high)
        return "" if within else f"must be from {self.low:.6g} to {self.high:.6g}"

    def for_kernel(self, value: float) -> float:
        if self.switch:
            return int(value)
        return self.off if self.off is not None and value == 0 else value * self.scale


def _gain(name: str, value: float, scale: float = 1.0) -> Parameter:
    return Parameter(name, value, value / GAIN_FACTOR, value * GAIN_FACTOR, scale)


def _paper_gains(config: VehicleConfig) -> list[Parameter]:
    guidance, gains, degree = config.mission.controller.guidance, config.mission.controller.autopilot, math.radians(1)
    found = [
        _gain("GUID_ATT_GAIN", guidance.attitude_gain_per_s),
        _gain("GUID_APPROACH_M", guidance.approach_m),
    ]
    if config.host.sends_rate_targets:
        return found  # the autopilot closes the rate loop
    for index, axis in enumerate(("PITCH", "YAW")):
        kp, ki = gains.kp_deg_per_radps[index], gains.ki_deg_per_rad[index]
        most = GAIN_FACTOR * (ki or Autopilot().ki_deg_per_rad[index])
        found.append(_gain(f"{axis}_KP", kp, degree))
        found.append(Parameter(f"{axis}_KI", ki, 0, most, degree))
    return found


def _limits(limits: Failsafes) -> list[Parameter]:
    def limit(name: str, high: float) -> Parameter:
        key = ADJUSTABLE_PARAMETERS[name].removeprefix(_LIMIT)
        off = math.inf if key.startswith("max") else -math.inf
        return Parameter(name, getattr(limits, key) or 0.0, 0, high, off=off)

    return [
        limit("FS_MAX_DEPTH_M", DEEPEST_M),
        limit("FS_MIN_DEPTH_M", DEEPEST_M),
        limit("FS_MIN_ALT_M", 1000),
        limit("FS_MAX_XTRACK_M", 10_000),
        limit("FS_MAX_TIME_S", 1e7),
    ]


def parameters_of(config: VehicleConfig) -> list[Parameter]:
    law, propeller = config.mission.controller, config.mission.vehicle.propeller
    slowest, *_, fastest = map(float, scheduled_speeds(config.mission.vehicle))
    fastest = min(fastest, propeller.top_speed_mps)
    return [
        Parameter("SPEED_MPS", config.mission.speed_mps, slowest, fastest),
        Parameter("ADAPTATION", float(law.adaptation), 0, 1, switch=True),
        _gain("GUID_TARGET_GAIN", law.guidance.target_gain_per_s),
        *(_paper_gains(config) if law.preset == "paper" else ()),
        *_limits(config.mission.limits),
    ]


class Parameters:
    """A value here changes only once the loop has said that it took it."""

    def __init__(self, config: VehicleConfig, radio: Radio, helm: Helm, clock: Clock) -> None:
        self._radio, self._helm = radio, helm
        self._table = {parameter.name: parameter for parameter in parameters_of(config)}
        self._asked: dict[str, float] = {}
        self._chosen: set[str] = set()
        # Each new gain restarts the blend of the planes, so an endless stream of them would hold them still.
        self._changes = Budget(clock, per_s=0.5, burst=30)

    def __getitem__(self, name: str) -> Parameter:
        return self._table[name]

    @property
    def chosen_limits(self) -> dict[str, float]:
        """Those that an operator has set, by the kernel's names and as it has them."""
        return {
            ADJUSTABLE_PARAMETERS[name].removeprefix(_LIMIT): self._table[name].for_kernel(self._table[name].value)
            for name in self._chosen
            if ADJUSTABLE_PARAMETERS[name].startswith(_LIMIT)
        }

    def adopt_limits(self, limits: dict[str, float]) -> None:
        """The loop has taken these with a new mission."""
        for name, parameter in self._table.items():
            limit = limits.get(ADJUSTABLE_PARAMETERS[name].removeprefix(_LIMIT))
            if limit is not None and (value := limit if math.isfinite(limit) else 0.0) != parameter.value:
                parameter.value = value
                self._radio.broadcast(self._report(name))

    def on_list(self, request: Request) -> None:
        for name in self._table:
            self._radio.reply(request, self._report(name))

    def on_read(self, request: Request) -> None:
        index = request.message.param_index
        name = request.message.param_id if index < 0 else dict(enumerate(self._table)).get(index)
        if name in self._table:
            self._radio.reply(request, self._report(name))

    def on_set(self, request: Request) -> None:
        message = request.message
        if (name := message.param_id) not in self._table:
            self._radio.complain(f"no parameter called {name!r}")
        elif not self._radio.authorise(request):
            self._radio.reply(request, self._report(name))
        elif message.param_type != dialect.MAV_PARAM_TYPE_REAL32:
            self._settle(name, "send it as REAL32")
        else:
            self.change(name, message.param_value)

    def change(self, name: str, value: float, then: Outcome = lambda _: None) -> None:
        parameter = self._table[name]
        if self._asked.get(name) == value:
            return  # a station's retry; the answer is on its way
        if objection := parameter.objection(value) or self._conflict(name, value):
            self._settle(name, objection, then)
        elif not self._changes.spend():
            self._settle(name, "too many changes; wait a moment", then)
        else:

            def outcome(failure: str) -> None:
                self._asked.pop(name, None)
                if not failure:
                    parameter.value = value
                    self._chosen.add(name)
                self._settle(name, failure, then)

            self._asked[name] = value
            order = {"op": "set", "field": ADJUSTABLE_PARAMETERS[name], "value": parameter.for_kernel(value)}
            self._helm.order(order, outcome)

    def _conflict(self, name: str, value: float) -> str:
        values = {known: parameter.value for known, parameter in self._table.items()}
        values |= self._asked | {name: value}
        crossed = 0 < values["FS_MAX_DEPTH_M"] <= values["FS_MIN_DEPTH_M"]
        return "FS_MIN_DEPTH_M must be less than FS_MAX_DEPTH_M" if crossed else ""

    def _settle(self, name: str, failure: str, then: Outcome = lambda _: None) -> None:
        then(failure)
        if failure:
            self._radio.complain(f"{name} not set: {failure}")
        self._radio.broadcast(self._report(name))

    def _report(self, name: str) -> Any:
        table = self._table
        return dialect.MAVLink_param_value_message(
            name.encode(),
            table[name].value,
            dialect.MAV_PARAM_TYPE_REAL32,
            len(table),
            list(table).index(name),
        )
