"""The MAVLink mission protocol, for the upload and download of missions and fences.

The mission and fences in force change only when the loop has accepted a whole upload.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ctrl_core.kernel.binding import MODES, hazard_names
from ctrl_core.settings.mission import Mission
from firmware_host.devices.mavlink import dialect
from firmware_host.ground.download import fences_as_items, steps_as_items
from firmware_host.ground.loop_client import LoopClient
from firmware_host.ground.mission_items import (
    MAX_ITEMS,
    MissionItemInt,
    RequestRefused,
    translate_fences,
    translate_mission,
)
from firmware_host.ground.mission_update import (
    MissionUpdate,
    VehicleSnapshot,
    check_waypoints,
    plan_fence_update,
    plan_mission_update,
)
from firmware_host.ground.parameters import ParameterProtocol
from firmware_host.ground.progress import MissionProgress, locate_item_ends
from firmware_host.ground.rate_limiter import Clock
from firmware_host.ground.station_link import Request, StationLink
from firmware_host.ground.upload_queue import PlanningTask, UploadJob, UploadQueue

ITEM_TIMEOUT_S = 0.5  # an item that has not come after this long is requested again
MAX_REQUESTS = 6  # for each item, before the upload is abandoned
_MISSION = dialect.MAV_MISSION_TYPE_MISSION
_FENCE = dialect.MAV_MISSION_TYPE_FENCE
_TYPE_NAMES = {_MISSION: "mission", _FENCE: "fence"}


@dataclass
class _Upload:
    """The state of one upload from a ground station."""

    first_request: Request  # its MISSION_COUNT, or a MISSION_CLEAR_ALL
    count: int  # the number of items expected
    items: list[MissionItemInt] = field(default_factory=list)
    request_count: int = 0  # how many times the next item has been requested
    retry_at_s: float = 0.0
    result: int | None = None  # the MAV_MISSION_RESULT, once the upload has ended

    @property
    def mission_type(self) -> int:
        """The MAV_MISSION_TYPE of the upload: a mission or a fence."""
        return int(self.first_request.message.mission_type)

    @property
    def is_complete(self) -> bool:
        """Whether every item has been received."""
        return len(self.items) == self.count

    def matches(self, request: Request) -> bool:
        """Return whether a request belongs to this upload: it has the same sender and the same mission type."""
        return request.sender == self.first_request.sender and request.message.mission_type == self.mission_type


class MissionProtocol:
    """The handlers of the MISSION_* messages, and the mission and fence items that are in force."""

    def __init__(
        self,
        mission: Mission,
        link: StationLink,
        loop: LoopClient,
        parameters: ParameterProtocol,
        uploads: UploadQueue,
        clock: Clock,
    ) -> None:
        self._mission, self._link, self._loop = mission, link, loop
        self._parameters, self._uploads, self._clock = parameters, uploads, clock
        self._configured_failsafes = mission.failsafes
        self._resumed_launch_m = mission.resume.launch_m if mission.resume else None
        items, targets = steps_as_items(mission)
        self._items_in_force = {_MISSION: items, _FENCE: fences_as_items(mission)}
        self._items_loading: dict[int, list[MissionItemInt]] = {}  # acknowledged, but not yet accepted by the loop
        self._progress = MissionProgress(locate_item_ends(mission, targets), len(items))
        self._upload: _Upload | None = None  # kept after it ends, in case its MISSION_ACK is lost

    def mission_current(self) -> list[Any]:
        """Return a list of one MISSION_CURRENT message, which names the item that the vehicle is going to."""
        return self._progress.mission_current()

    def on_request_list(self, request: Request) -> None:
        """Handle MISSION_REQUEST_LIST: begin a download by replying with MISSION_COUNT."""
        mission_type = request.message.mission_type
        count = len(self._items_for_download(mission_type))
        self._link.reply(request, dialect.MAVLink_mission_count_message(*request.sender, count, mission_type))

    def on_request(self, request: Request) -> None:
        """Handle MISSION_REQUEST or MISSION_REQUEST_INT: reply with that item, or with an error if there is none."""
        seq, mission_type = request.message.seq, request.message.mission_type
        if seq >= len(items := self._items_for_download(mission_type)):
            self._acknowledge(request, dialect.MAV_MISSION_INVALID_SEQUENCE)
            return
        fields = {
            "current": int(mission_type == _MISSION and seq == self.mission_current()[0].seq),
            "mission_type": mission_type,
        }
        item = dialect.MAVLink_mission_item_int_message(*request.sender, seq, **fields, **items[seq]._asdict())
        self._link.reply(request, item)

    def on_count(self, request: Request) -> None:
        """Handle MISSION_COUNT: begin an upload of that many items."""
        self._begin_upload(request, request.message.count)

    def on_clear_all(self, request: Request) -> None:
        """Handle MISSION_CLEAR_ALL as an upload of no items. Fences can be cleared, but the mission cannot."""
        self._begin_upload(request, 0)

    def on_item(self, request: Request) -> None:
        """Handle MISSION_ITEM_INT: store the item, then request the next one or submit the complete upload.

        An item that is out of sequence is ignored. An item of an upload that has ended is answered with the same
        MISSION_ACK again.
        """
        upload = self._upload
        if not upload or not upload.matches(request) or not self._link.authorise(request):
            return
        if upload.result is not None:
            self._acknowledge(request, upload.result)
        elif not upload.is_complete and request.message.seq == len(upload.items):
            upload.items.append(MissionItemInt.from_message(request.message))
            upload.request_count = 0
            (self._submit_upload if upload.is_complete else self._request_next_item)(upload)

    def on_ack(self, request: Request) -> None:
        """Handle MISSION_ACK: cancel an incomplete upload if its sender reports an error."""
        upload = self._upload
        cancelled = request.message.type != dialect.MAV_MISSION_ACCEPTED and not request.read_only_reason
        if upload and cancelled and upload.matches(request) and not upload.is_complete:
            upload.result = dialect.MAV_MISSION_OPERATION_CANCELLED

    def on_set_current(self, request: Request) -> None:
        """Handle MISSION_SET_CURRENT: reply with the current item, and warn that no other can be selected."""
        (current,) = self.mission_current()
        if request.message.seq != current.seq:
            self._link.warn_rate_limited("items cannot be skipped or repeated; upload those that are to be flown")
        self._link.reply(request, current)

    def step(self) -> None:
        """Advance the upload queue, broadcast the mission's progress, and retry or abandon an overdue item."""
        self._uploads.step()
        if not self._uploads.busy:
            self._items_loading.clear()
        if self._loop.has_fresh_outputs:
            for message in self._progress.update(self._loop.outputs):
                self._link.broadcast(message)
        upload = self._upload
        if not upload or upload.is_complete or upload.result is not None or self._clock() < upload.retry_at_s:
            return
        if upload.request_count < MAX_REQUESTS:
            self._request_next_item(upload)
        else:
            self._fail_upload(
                upload, f"item {len(upload.items) + 1} never came", dialect.MAV_MISSION_OPERATION_CANCELLED
            )

    def _items_for_download(self, mission_type: int) -> list[MissionItemInt]:
        """Return the items that a download of this MAV_MISSION_TYPE gives: the last that were acknowledged."""
        return self._items_loading.get(mission_type, self._items_in_force.get(mission_type, []))

    def _begin_upload(self, request: Request, count: int) -> None:
        """Begin an upload of `count` items, or refuse it with MISSION_ACK."""
        mission_type, upload = request.message.mission_type, self._upload
        if mission_type == dialect.MAV_MISSION_TYPE_RALLY and not count:
            self._acknowledge(request, dialect.MAV_MISSION_ACCEPTED)  # there are never any rally points
        elif not self._link.authorise(request):
            self._acknowledge(request, dialect.MAV_MISSION_DENIED)
        elif mission_type != _FENCE and not count:
            self._refuse_request(request, "the vehicle always has a path; upload another", dialect.MAV_MISSION_DENIED)
        elif mission_type not in _TYPE_NAMES:
            self._refuse_request(request, "rally points cannot be uploaded", dialect.MAV_MISSION_UNSUPPORTED)
        elif count > MAX_ITEMS:
            self._refuse_request(request, f"more than {MAX_ITEMS} items", dialect.MAV_MISSION_NO_SPACE)
        elif self._uploads.full or (
            upload and upload.result is None and (upload.is_complete or not upload.matches(request))
        ):
            self._refuse_request(request, "another upload is under way", dialect.MAV_MISSION_DENIED)
        else:
            self._upload = _Upload(request, count)
            (self._request_next_item if count else self._submit_upload)(self._upload)

    def _request_next_item(self, upload: _Upload) -> None:
        """Send MISSION_REQUEST_INT for the upload's next item, and set the time of the retry."""
        upload.request_count, upload.retry_at_s = upload.request_count + 1, self._clock() + ITEM_TIMEOUT_S
        message = dialect.MAVLink_mission_request_int_message(
            *upload.first_request.sender, len(upload.items), upload.mission_type
        )
        self._link.reply(upload.first_request, message)

    def _submit_upload(self, upload: _Upload) -> None:
        """Run the quick checks on a complete upload, and then queue it for the loop or refuse it."""
        try:
            prepare = (
                self._check_mission_upload(upload.items)
                if upload.mission_type == _MISSION
                else self._check_fence_upload(upload.items)
            )
        except RequestRefused as refusal:
            self._fail_upload(upload, str(refusal), refusal.result)
            return
        self._uploads.add(
            UploadJob(
                _TYPE_NAMES[upload.mission_type],
                prepare,
                partial(self._apply_update, upload),
                partial(self._end_upload, upload),
            )
        )

    def _check_mission_upload(self, items: list[MissionItemInt]) -> Callable[[], PlanningTask]:
        """Translate and quickly check uploaded mission items, and return a function that makes their planning task.

        It raises `RequestRefused` if the vehicle's pose is unknown, or if an item, a speed or a waypoint is not
        allowed.
        """
        hazards = hazard_names(self._loop.outputs["hazards"])
        pose_hazards = [name for name in hazards if name.startswith(("imu", "depth", "non"))]
        if pose_hazards or not self._loop.has_fresh_outputs:
            reason = f"the vehicle's pose is unknown: {', '.join(pose_hazards) or 'the loop is silent'}"
            raise RequestRefused(reason, dialect.MAV_MISSION_ERROR)
        route = translate_mission(items, self._mission.geodetic_origin, self._vehicle_snapshot().launch_m)
        for waypoint in route.waypoints:
            if waypoint.speed_mps and (error := self._parameters["SPEED_MPS"].range_error(waypoint.speed_mps)):
                raise RequestRefused(f"item {waypoint.number}'s speed {error}", dialect.MAV_MISSION_INVALID_PARAM2)
        check_waypoints(route, self._mission, self._parameters.operator_limits)
        return lambda: partial(plan_mission_update, route, self._mission, self._vehicle_snapshot())

    def _check_fence_upload(self, items: list[MissionItemInt]) -> Callable[[], PlanningTask]:
        """Translate uploaded fence items, and return a function that makes their planning task."""
        fences = translate_fences(items, self._mission.geodetic_origin)
        return lambda: partial(
            plan_fence_update, fences, self._configured_failsafes, self._mission, self._vehicle_snapshot()
        )

    def _vehicle_snapshot(self) -> VehicleSnapshot:
        """Return the vehicle's present state, from the loop's latest outputs and the parameters."""
        outputs = self._loop.outputs
        position_m = outputs["position_m"].tolist()
        return VehicleSnapshot(
            position_m=position_m,
            launch_m=outputs["launch_m"].tolist() if outputs["mission_s"] else self._resumed_launch_m or position_m[:2],
            under_way=MODES[outputs["mode"]] in ("follow", "hold", "surface"),
            under_way_s=float(outputs["under_way_s"]),
            uncertainty_m=float(outputs["uncertainty_m"]),
            speed_mps=self._parameters["SPEED_MPS"].value,
            operator_limits=self._parameters.operator_limits,
        )

    def _apply_update(self, upload: _Upload, update: MissionUpdate) -> None:
        """Replace the server's copy of the mission, items, progress and parameters once the loop accepts an update."""
        self._mission = update.mission
        self._parameters.update_limits(update.limits)
        self._items_in_force[upload.mission_type] = upload.items if update.table else fences_as_items(update.mission)
        if update.table:
            self._progress = MissionProgress(update.item_ends, upload.count, self._loop.outputs["time_s"])
            self._link.broadcast(*self.mission_current())
            if update.mission.speed_mps != self._parameters["SPEED_MPS"].value:
                self._parameters.set_value("SPEED_MPS", update.mission.speed_mps)

    def _end_upload(self, upload: _Upload, result: int) -> None:
        """End an upload, and send its MISSION_ACK. Downloads give an accepted mission's items from then on."""
        upload.result = result
        if result == dialect.MAV_MISSION_ACCEPTED and upload.mission_type == _MISSION:
            self._items_loading[_MISSION] = upload.items
        self._acknowledge(upload.first_request, result)

    def _fail_upload(self, upload: _Upload, reason: str, result: int) -> None:
        """Tell the operator why an upload that has begun is refused, and end it with `result`."""
        self._link.send_status_text(f"{_TYPE_NAMES[upload.mission_type]} refused: {reason}")
        self._end_upload(upload, result)

    def _refuse_request(self, request: Request, reason: str, result: int) -> None:
        """Refuse a request to begin an upload: warn the operator of the reason, and send MISSION_ACK with `result`."""
        self._link.warn_rate_limited(f"upload refused: {reason}")
        self._acknowledge(request, result)

    def _acknowledge(self, request: Request, result: int) -> None:
        """Send MISSION_ACK with a MAV_MISSION_RESULT to the sender of the request."""
        ack = dialect.MAVLink_mission_ack_message(*request.sender, result, request.message.mission_type)
        self._link.reply(request, ack)
