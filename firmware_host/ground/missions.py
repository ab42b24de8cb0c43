"""The mission protocol. The mission in force changes only when the loop has taken a whole new path."""

import math
from dataclasses import dataclass, field

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.files.schema import validate
from ctrl_core.kernel.binding import hazard_names
from ctrl_core.onboard.image.mission import mission_table
from ctrl_core.rotations import euler_from_quaternion
from ctrl_core.settings.mission import Mission
from firmware_host.devices.mavlink import dialect
from firmware_host.ground.budget import Clock
from firmware_host.ground.helm import Helm
from firmware_host.ground.parameters import Parameters
from firmware_host.ground.radio import Radio, Request
from firmware_host.ground.routes import (
    MAX_ITEMS,
    Item,
    Refusal,
    Waters,
    configured_items,
    plan_route,
    read_items,
)

RETRY_S = 0.5
TRIES = 6
_ROUTE = dialect.MAV_MISSION_TYPE_MISSION


@dataclass
class _Upload:
    opening: Request  # its MISSION_COUNT
    items: list[Item] = field(default_factory=list)
    tries: int = 0
    retry_s: float = 0.0
    result: int | None = None

    @property
    def whole(self) -> bool:
        return len(self.items) == int(self.opening.message.count)

    def is_from(self, request: Request) -> bool:
        return request.sender == self.opening.sender and request.message.mission_type == _ROUTE


class Missions:
    def __init__(self, mission: Mission, radio: Radio, helm: Helm, parameters: Parameters, clock: Clock) -> None:
        self._mission, self._radio, self._helm = mission, radio, helm
        self._parameters, self._clock = parameters, clock
        self._items = configured_items(mission)
        self._upload: _Upload | None = None  # kept when it ends, in case its verdict is lost

    def on_list(self, request: Request) -> None:
        kind = request.message.mission_type
        count = len(self._items) if kind == _ROUTE else 0
        self._radio.reply(request, dialect.MAVLink_mission_count_message(*request.sender, count, kind))

    def on_request(self, request: Request) -> None:
        seq = request.message.seq
        if request.message.mission_type != _ROUTE or seq >= len(self._items):
            self._acknowledge(request, dialect.MAV_MISSION_INVALID_SEQUENCE)
            return
        fields = self._items[seq]._asdict()
        item = dialect.MAVLink_mission_item_int_message(*request.sender, seq, current=int(seq == 0), **fields)
        self._radio.reply(request, item)

    def on_count(self, request: Request) -> None:
        message, upload = request.message, self._upload
        if message.count == 0:
            self.on_clear(request)
        elif not self._radio.authorise(request):
            self._acknowledge(request, dialect.MAV_MISSION_DENIED)
        elif message.mission_type != _ROUTE:
            self._refuse(request, "fences and rally points cannot be uploaded", dialect.MAV_MISSION_UNSUPPORTED)
        elif message.count > MAX_ITEMS:
            self._refuse(request, f"more than {MAX_ITEMS} items", dialect.MAV_MISSION_NO_SPACE)
        elif upload and upload.result is None and (upload.whole or not upload.is_from(request)):
            self._refuse(request, "another upload is under way", dialect.MAV_MISSION_DENIED)
        else:
            self._upload = _Upload(request)
            self._ask(self._upload)

    def on_item(self, request: Request) -> None:
        upload = self._upload
        if not upload or not upload.is_from(request) or not self._radio.authorise(request):
            return
        if upload.result is not None:
            self._acknowledge(request, upload.result)
        elif not upload.whole and request.message.seq == len(upload.items):
            upload.items.append(Item.of(request.message))
            upload.tries = 0
            (self._commit if upload.whole else self._ask)(upload)

    def on_ack(self, request: Request) -> None:
        upload = self._upload
        cancelled = request.message.type != dialect.MAV_MISSION_ACCEPTED and not request.objection
        if upload and cancelled and upload.is_from(request) and not upload.whole:
            upload.result = dialect.MAV_MISSION_OPERATION_CANCELLED

    def on_clear(self, request: Request) -> None:
        if request.message.mission_type in (dialect.MAV_MISSION_TYPE_FENCE, dialect.MAV_MISSION_TYPE_RALLY):
            self._acknowledge(request, dialect.MAV_MISSION_ACCEPTED)  # those lists are always empty
        else:
            self._refuse(request, "the vehicle always has a path; upload another", dialect.MAV_MISSION_DENIED)

    def retry(self) -> None:
        upload = self._upload
        if not upload or upload.whole or upload.result is not None or self._clock() < upload.retry_s:
            return
        if upload.tries < TRIES:
            self._ask(upload)
        else:
            self._fail(upload, f"item {len(upload.items) + 1} never came", dialect.MAV_MISSION_OPERATION_CANCELLED)

    def _ask(self, upload: _Upload) -> None:
        upload.tries, upload.retry_s = upload.tries + 1, self._clock() + RETRY_S
        ask = dialect.MAVLink_mission_request_int_message(*upload.opening.sender, len(upload.items))
        self._radio.reply(upload.opening, ask)

    def _commit(self, upload: _Upload) -> None:
        try:
            waypoints, speed = read_items(upload.items, self._mission.geodetic_origin)
            if speed is not None and (objection := self._parameters["SPEED_MPS"].objection(speed)):
                raise Refusal(f"the speed {objection}", dialect.MAV_MISSION_INVALID_PARAM2)
            position, direction = self._pose()
            path = plan_route(waypoints, position, direction, self._mission, self._waters())
            changes = {"mission": [{"do": "follow", "segments": [points.tolist() for points in path.segments]}]}
            kept = self._mission.model_dump(include=set(Mission.model_fields) - {"path", "resume"}, exclude_none=True)
            table = mission_table(validate(Mission, kept | changes, "the mission"))
        except InputError as error:
            self._fail(upload, str(error), getattr(error, "result", dialect.MAV_MISSION_INVALID))
            return

        def outcome(failure: str) -> None:
            if failure:
                self._fail(upload, failure, dialect.MAV_MISSION_ERROR)
                return
            self._items, upload.result = upload.items, dialect.MAV_MISSION_ACCEPTED
            if speed is not None:
                self._parameters.change("SPEED_MPS", speed)
            self._radio.say(f"mission accepted: {path.length_m:.0f} m", dialect.MAV_SEVERITY_INFO)
            self._acknowledge(upload.opening, dialect.MAV_MISSION_ACCEPTED)

        self._helm.order_path(table, {}, outcome)

    def _pose(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the vehicle is, and its track if it is making way; otherwise its heading, level."""
        outputs = self._helm.outputs
        blind = [name for name in hazard_names(outputs["hazards"]) if name.startswith(("imu", "depth", "non"))]
        if blind or not self._helm.fresh:
            reason = f"the vehicle's pose is unknown: {', '.join(blind) or 'the loop is silent'}"
            raise Refusal(reason, dialect.MAV_MISSION_ERROR)
        yaw = euler_from_quaternion(outputs["attitude"])[2]
        heading, velocity = np.array([math.cos(yaw), math.sin(yaw), 0]), outputs["velocity_mps"]
        making_way = velocity @ heading > self._parameters["SPEED_MPS"].value / 2
        return outputs["position_m"], velocity if making_way else heading

    def _waters(self) -> Waters:
        least, most = (self._parameters[name].value for name in ("FS_MIN_DEPTH_M", "FS_MAX_DEPTH_M"))
        return Waters(least, most or math.inf, self._mission.limits)

    def _fail(self, upload: _Upload, reason: str, result: int) -> None:
        upload.result = result
        self._radio.say(f"mission refused: {reason}")
        self._acknowledge(upload.opening, result)

    def _refuse(self, request: Request, reason: str, result: int) -> None:
        self._radio.complain(f"mission refused: {reason}")
        self._acknowledge(request, result)

    def _acknowledge(self, request: Request, result: int) -> None:
        ack = dialect.MAVLink_mission_ack_message(*request.sender, result, request.message.mission_type)
        self._radio.reply(request, ack)
