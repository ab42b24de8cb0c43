"""The MAVLink command protocol, and position fixes, translated into orders for the loop.

A command that becomes an order is acknowledged only once the loop has answered it.
"""

import math
from typing import Any

from ctrl_core.settings.mission import Mission
from firmware_host.devices.mavlink import dialect
from firmware_host.ground.loop_client import BUSY, NO_ANSWER, LoopClient
from firmware_host.ground.mission_items import RequestRefused, local_position
from firmware_host.ground.modes import kernel_mode_of
from firmware_host.ground.parameters import ParameterProtocol
from firmware_host.ground.rate_limiter import Clock, RateLimiter
from firmware_host.ground.station_link import Request, StationLink
from firmware_host.ground.telemetry import Telemetry
from firmware_host.ground.upload_queue import UploadQueue

MAX_FIXES_PER_S = 5
# The commands that each request one fixed message, and that message's id.
_MESSAGE_REQUESTED_BY = {
    dialect.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES: dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION,
    dialect.MAV_CMD_GET_HOME_POSITION: dialect.MAVLINK_MSG_ID_HOME_POSITION,
}
# From the reason that an order failed ("" for success) to a MAV_RESULT. Any other reason is MAV_RESULT_DENIED.
_COMMAND_RESULTS = {
    "": dialect.MAV_RESULT_ACCEPTED,
    BUSY: dialect.MAV_RESULT_TEMPORARILY_REJECTED,
    NO_ANSWER: dialect.MAV_RESULT_FAILED,
}


def _requested_action(command: Any) -> str | None:
    """Return the kernel mode that a command asks for, "arm" if it asks to arm, or None if it is not supported."""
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
            return kernel_mode_of(command.param2, command.param3)
    return None


class CommandProtocol:
    """The handlers of COMMAND_LONG, COMMAND_INT, SET_MODE and GPS_INPUT."""

    def __init__(
        self,
        mission: Mission,
        link: StationLink,
        loop: LoopClient,
        telemetry: Telemetry,
        parameters: ParameterProtocol,
        uploads: UploadQueue,
        clock: Clock,
    ) -> None:
        self._parameters, self._uploads = parameters, uploads
        self._mission, self._link, self._loop, self._telemetry = mission, link, loop, telemetry
        self._fix_limiter = RateLimiter(clock, MAX_FIXES_PER_S, burst=2)

    def on_command(self, request: Request) -> None:
        """Handle COMMAND_LONG or COMMAND_INT: request a message, set its interval, or change speed, mode or arming."""
        message = request.message
        if message.command == dialect.MAV_CMD_REQUEST_MESSAGE or message.command in _MESSAGE_REQUESTED_BY:
            self._send_requested_message(request, _MESSAGE_REQUESTED_BY.get(message.command, message.param1))
        elif message.command == dialect.MAV_CMD_SET_MESSAGE_INTERVAL:
            # Ground stations send this automatically, so a denial sends no warning to the operator.
            accepted = not request.read_only_reason and self._telemetry.set_interval(message.param1, message.param2)
            self._acknowledge(request, dialect.MAV_RESULT_ACCEPTED if accepted else dialect.MAV_RESULT_DENIED)
        elif message.command == dialect.MAV_CMD_DO_CHANGE_SPEED:
            self._change_speed(request)
        else:
            self._order_action(request, _requested_action(message))

    def on_set_mode(self, request: Request) -> None:
        """Handle SET_MODE: order the mode that its `custom_mode` selects."""
        self._order_action(request, kernel_mode_of(request.message.custom_mode))

    def on_gps_input(self, request: Request) -> None:
        """Handle GPS_INPUT: send the loop a position fix in local coordinates.

        A message is dropped if it has no fix, is not authorised, or exceeds the rate limit. If it states no usable
        accuracy, the configured `fix_noise_m` is used.
        """
        fix = request.message
        if fix.fix_type < dialect.GPS_FIX_TYPE_2D_FIX:
            return
        if not self._link.authorise(request) or not self._fix_limiter.try_acquire():
            return
        try:
            north, east = local_position(self._mission.geodetic_origin, fix.lat, fix.lon)
        except RequestRefused as refusal:
            self._report_fix_failure(str(refusal))
            return
        has_accuracy = not fix.ignore_flags & dialect.GPS_INPUT_IGNORE_FLAG_HORIZONTAL_ACCURACY
        usable = has_accuracy and 0 < fix.horiz_accuracy < math.inf
        error_m = fix.horiz_accuracy if usable else self._mission.navigation.fix_noise_m
        self._loop.queue_order(
            {"op": "fix", "north_m": north, "east_m": east, "error_m": error_m}, self._report_fix_failure
        )

    def _report_fix_failure(self, failure: str) -> None:
        """Tell the operator why a position fix was refused. An empty `failure` is success, and sends nothing."""
        if failure:
            self._link.warn_rate_limited(f"fix refused: {failure}")

    def _send_requested_message(self, request: Request, message_id: float) -> None:
        """Acknowledge a request for the message with this id, and send that message if it is available."""
        messages = self._telemetry.build_messages(message_id, request.message.param2)
        self._acknowledge(request, dialect.MAV_RESULT_ACCEPTED if messages else dialect.MAV_RESULT_UNSUPPORTED)
        for message in messages:
            self._link.reply(request, message)

    def _order_action(self, request: Request, action: str | None) -> None:
        """Order the loop to arm or to change mode, and acknowledge the command with the loop's answer.

        An `action` of None is answered as unsupported. An order to start the mission waits for any upload that is still
        loading.
        """
        if action is None or not self._link.authorise(request):
            self._acknowledge(request, dialect.MAV_RESULT_DENIED if action else dialect.MAV_RESULT_UNSUPPORTED)
            return

        def on_result(failure: str) -> None:
            if failure:
                self._link.warn_rate_limited(f"{action.removesuffix('ed')} refused: {failure}")
            self._acknowledge(request, _COMMAND_RESULTS.get(failure, dialect.MAV_RESULT_DENIED))

        def send_order(refusal: str = "") -> None:
            if refusal:
                on_result(refusal)
            else:
                self._loop.queue_order({"op": "arm"} if action == "arm" else {"op": "mode", "mode": action}, on_result)

        if action == "follow":
            if self._uploads.busy:
                self._acknowledge(request, dialect.MAV_RESULT_IN_PROGRESS)
            self._uploads.call_when_loaded(send_order)
        else:
            self._uploads.call_when_loaded(None)  # a later order cancels a start that is still waiting
            send_order()

    def _change_speed(self, request: Request) -> None:
        """Handle DO_CHANGE_SPEED: set the parameter SPEED_MPS, and acknowledge the command with the result."""

        def on_result(failure: str) -> None:
            self._acknowledge(request, _COMMAND_RESULTS.get(failure, dialect.MAV_RESULT_DENIED))

        if request.message.param1 not in (dialect.SPEED_TYPE_AIRSPEED, dialect.SPEED_TYPE_GROUNDSPEED):
            self._acknowledge(request, dialect.MAV_RESULT_UNSUPPORTED)
        elif self._link.authorise(request):
            self._parameters.set_value("SPEED_MPS", request.message.param2, on_result)
        else:
            self._acknowledge(request, dialect.MAV_RESULT_DENIED)

    def _acknowledge(self, request: Request, result: int) -> None:
        """Send COMMAND_ACK with a MAV_RESULT to the sender of the request."""
        # SET_MODE has no acknowledgement of its own. As on ArduPilot, it gets COMMAND_ACK with its message id.
        command_id = getattr(request.message, "command", dialect.MAVLINK_MSG_ID_SET_MODE)
        self._link.reply(request, dialect.MAVLink_command_ack_message(command_id, result, 0, 0, *request.sender))
