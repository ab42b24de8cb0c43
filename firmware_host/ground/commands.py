"""Commands and position fixes, as orders. A command is acknowledged only once the loop has answered it."""

import math
from typing import Any

from ctrl_core.settings.mission import Mission
from firmware_host.devices.mavlink import dialect
from firmware_host.ground.budget import Budget, Clock
from firmware_host.ground.helm import BUSY, NO_ANSWER, Helm
from firmware_host.ground.loader import Loader
from firmware_host.ground.modes import asked_for
from firmware_host.ground.parameters import Parameters
from firmware_host.ground.radio import Radio, Request
from firmware_host.ground.routes import Refusal, place_of
from firmware_host.ground.telemetry import Telemetry

FIXES_PER_S = 5
_ASKS_FOR = {
    dialect.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES: dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION,
    dialect.MAV_CMD_GET_HOME_POSITION: dialect.MAVLINK_MSG_ID_HOME_POSITION,
}
_RESULTS = {
    "": dialect.MAV_RESULT_ACCEPTED,
    BUSY: dialect.MAV_RESULT_TEMPORARILY_REJECTED,
    NO_ANSWER: dialect.MAV_RESULT_FAILED,
}


def _wish(command: Any) -> str | None:
    """The mode that a command asks for, or "arm"."""
    match command.command, command.param1:
        case dialect.MAV_CMD_COMPONENT_ARM_DISARM, 1:
            return "arm"
        case dialect.MAV_CMD_COMPONENT_ARM_DISARM, 0:
            return "disarmed"
        case (dialect.MAV_CMD_MISSION_START, 0) | (dialect.MAV_CMD_DO_PAUSE_CONTINUE, 1):
            return "follow"
        case (dialect.MAV_CMD_NAV_LOITER_UNLIM, _) | (dialect.MAV_CMD_DO_PAUSE_CONTINUE, 0):
            return "hold"
        case dialect.MAV_CMD_NAV_LAND, _:
            return "surface"
        case dialect.MAV_CMD_DO_SET_MODE, _:
            return asked_for(command.param2, command.param3)
    return None


class Commands:
    def __init__(
        self,
        mission: Mission,
        radio: Radio,
        helm: Helm,
        telemetry: Telemetry,
        parameters: Parameters,
        loader: Loader,
        clock: Clock,
    ) -> None:
        self._parameters, self._loader = parameters, loader
        self._mission, self._radio, self._helm, self._telemetry = mission, radio, helm, telemetry
        self._fixes = Budget(clock, FIXES_PER_S, burst=2)

    def on_command(self, request: Request) -> None:
        message = request.message
        if message.command == dialect.MAV_CMD_REQUEST_MESSAGE or message.command in _ASKS_FOR:
            self._tell(request, _ASKS_FOR.get(message.command, message.param1))
        elif message.command == dialect.MAV_CMD_SET_MESSAGE_INTERVAL:
            # Stations send this unprompted, so it is denied without a complaint.
            done = not request.objection and self._telemetry.set_interval(message.param1, message.param2)
            self._acknowledge(request, dialect.MAV_RESULT_ACCEPTED if done else dialect.MAV_RESULT_DENIED)
        elif message.command == dialect.MAV_CMD_DO_CHANGE_SPEED:
            self._change_speed(request)
        else:
            self._ask(request, _wish(message))

    def on_set_mode(self, request: Request) -> None:
        self._ask(request, asked_for(request.message.custom_mode))

    def on_fix(self, request: Request) -> None:
        fix = request.message
        if fix.fix_type < dialect.GPS_FIX_TYPE_2D_FIX:
            return
        if not self._radio.authorise(request) or not self._fixes.spend():
            return
        try:
            north, east = place_of(self._mission.geodetic_origin, fix.lat, fix.lon)
        except Refusal as refusal:
            self._report_fix(str(refusal))
            return
        stated = not fix.ignore_flags & dialect.GPS_INPUT_IGNORE_FLAG_HORIZONTAL_ACCURACY
        usable = stated and 0 < fix.horiz_accuracy < math.inf
        error_m = fix.horiz_accuracy if usable else self._mission.navigation.fix_noise_m
        self._helm.order({"op": "fix", "north_m": north, "east_m": east, "error_m": error_m}, self._report_fix)

    def _report_fix(self, failure: str) -> None:
        if failure:
            self._radio.complain(f"fix refused: {failure}")

    def _tell(self, request: Request, number: float) -> None:
        messages = self._telemetry.messages(number, request.message.param2)
        self._acknowledge(request, dialect.MAV_RESULT_ACCEPTED if messages else dialect.MAV_RESULT_UNSUPPORTED)
        for message in messages:
            self._radio.reply(request, message)

    def _ask(self, request: Request, wish: str | None) -> None:
        if wish is None or not self._radio.authorise(request):
            self._acknowledge(request, dialect.MAV_RESULT_DENIED if wish else dialect.MAV_RESULT_UNSUPPORTED)
            return

        def outcome(failure: str) -> None:
            if failure:
                self._radio.complain(f"{wish.removesuffix('ed')} refused: {failure}")
            self._acknowledge(request, _RESULTS.get(failure, dialect.MAV_RESULT_DENIED))

        def order(objection: str = "") -> None:
            if objection:
                outcome(objection)
            else:
                self._helm.order({"op": "arm"} if wish == "arm" else {"op": "mode", "mode": wish}, outcome)

        if wish == "follow":
            if self._loader.busy:
                self._acknowledge(request, dialect.MAV_RESULT_IN_PROGRESS)
            self._loader.when_loaded(order)
        else:
            self._loader.when_loaded(None)  # a later order outranks a start that is still waiting
            order()

    def _change_speed(self, request: Request) -> None:
        def outcome(failure: str) -> None:
            self._acknowledge(request, _RESULTS.get(failure, dialect.MAV_RESULT_DENIED))

        if request.message.param1 not in (dialect.SPEED_TYPE_AIRSPEED, dialect.SPEED_TYPE_GROUNDSPEED):
            self._acknowledge(request, dialect.MAV_RESULT_UNSUPPORTED)
        elif self._radio.authorise(request):
            self._parameters.change("SPEED_MPS", request.message.param2, outcome)
        else:
            self._acknowledge(request, dialect.MAV_RESULT_DENIED)

    def _acknowledge(self, request: Request, result: int) -> None:
        # SET_MODE has no acknowledgement of its own. As on ArduPilot, it gets a command's, under its message's number.
        number = getattr(request.message, "command", dialect.MAVLINK_MSG_ID_SET_MODE)
        self._radio.reply(request, dialect.MAVLink_command_ack_message(number, result, 0, 0, *request.sender))
