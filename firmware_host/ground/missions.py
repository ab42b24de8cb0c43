"""The mission protocol, for missions and fences. What is in force changes only when the loop has taken the whole."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ctrl_core.kernel.binding import MODES, hazard_names
from ctrl_core.settings.mission import Mission
from firmware_host.devices.mavlink import dialect
from firmware_host.ground.budget import Clock
from firmware_host.ground.changes import Change, Situation, check_stops, fence_change, route_change
from firmware_host.ground.helm import Helm
from firmware_host.ground.listing import fence_items, route_items
from firmware_host.ground.loader import Job, Loader, Work
from firmware_host.ground.parameters import Parameters
from firmware_host.ground.progress import Progress, marks_of
from firmware_host.ground.radio import Radio, Request
from firmware_host.ground.routes import MAX_ITEMS, Item, Refusal, read_fences, read_route

RETRY_S = 0.5
TRIES = 6
_ROUTE, _FENCE = dialect.MAV_MISSION_TYPE_MISSION, dialect.MAV_MISSION_TYPE_FENCE
_NAMES = {_ROUTE: "mission", _FENCE: "fence"}


@dataclass
class _Upload:
    opening: Request  # its MISSION_COUNT, or a MISSION_CLEAR_ALL
    count: int
    items: list[Item] = field(default_factory=list)
    tries: int = 0
    retry_s: float = 0.0
    result: int | None = None

    @property
    def kind(self) -> int:
        return int(self.opening.message.mission_type)

    @property
    def whole(self) -> bool:
        return len(self.items) == self.count

    def is_from(self, request: Request) -> bool:
        return request.sender == self.opening.sender and request.message.mission_type == self.kind


class Missions:
    def __init__(
        self, mission: Mission, radio: Radio, helm: Helm, parameters: Parameters, loader: Loader, clock: Clock
    ) -> None:
        self._mission, self._radio, self._helm = mission, radio, helm
        self._parameters, self._loader, self._clock = parameters, loader, clock
        self._configured = mission.failsafes
        self._resumed_from = mission.resume.launch_m if mission.resume else None
        listed, stops = route_items(mission)
        self._lists = {_ROUTE: listed, _FENCE: fence_items(mission)}
        self._promised: dict[int, list[Item]] = {}  # acknowledged, and still on their way to the loop
        self._progress = Progress(marks_of(mission, stops), len(listed))
        self._upload: _Upload | None = None  # kept when it ends, in case its verdict is lost

    def current(self) -> list[Any]:
        return self._progress.current()

    def on_list(self, request: Request) -> None:
        kind = request.message.mission_type
        self._radio.reply(request, dialect.MAVLink_mission_count_message(*request.sender, len(self._list(kind)), kind))

    def on_request(self, request: Request) -> None:
        seq, kind = request.message.seq, request.message.mission_type
        if seq >= len(listed := self._list(kind)):
            self._acknowledge(request, dialect.MAV_MISSION_INVALID_SEQUENCE)
            return
        fields = {"current": int(kind == _ROUTE and seq == self.current()[0].seq), "mission_type": kind}
        item = dialect.MAVLink_mission_item_int_message(*request.sender, seq, **fields, **listed[seq]._asdict())
        self._radio.reply(request, item)

    def on_count(self, request: Request) -> None:
        self._open(request, request.message.count)

    def on_clear(self, request: Request) -> None:
        self._open(request, 0)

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

    def on_set_current(self, request: Request) -> None:
        (current,) = self.current()
        if request.message.seq != current.seq:
            self._radio.complain("items cannot be skipped or repeated; upload those that are to be flown")
        self._radio.reply(request, current)

    def step(self) -> None:
        self._loader.step()
        if not self._loader.busy:
            self._promised.clear()
        for message in self._progress.follow(self._helm.outputs) if self._helm.fresh else ():
            self._radio.broadcast(message)
        upload = self._upload
        if not upload or upload.whole or upload.result is not None or self._clock() < upload.retry_s:
            return
        if upload.tries < TRIES:
            self._ask(upload)
        else:
            self._fail(upload, f"item {len(upload.items) + 1} never came", dialect.MAV_MISSION_OPERATION_CANCELLED)

    def _list(self, kind: int) -> list[Item]:
        return self._promised.get(kind, self._lists.get(kind, []))

    def _open(self, request: Request, count: int) -> None:
        kind, upload = request.message.mission_type, self._upload
        if kind == dialect.MAV_MISSION_TYPE_RALLY and not count:
            self._acknowledge(request, dialect.MAV_MISSION_ACCEPTED)  # that list is always empty
        elif not self._radio.authorise(request):
            self._acknowledge(request, dialect.MAV_MISSION_DENIED)
        elif kind != _FENCE and not count:
            self._refuse(request, "the vehicle always has a path; upload another", dialect.MAV_MISSION_DENIED)
        elif kind not in _NAMES:
            self._refuse(request, "rally points cannot be uploaded", dialect.MAV_MISSION_UNSUPPORTED)
        elif count > MAX_ITEMS:
            self._refuse(request, f"more than {MAX_ITEMS} items", dialect.MAV_MISSION_NO_SPACE)
        elif self._loader.full or (upload and upload.result is None and (upload.whole or not upload.is_from(request))):
            self._refuse(request, "another upload is under way", dialect.MAV_MISSION_DENIED)
        else:
            self._upload = _Upload(request, count)
            (self._ask if count else self._commit)(self._upload)

    def _ask(self, upload: _Upload) -> None:
        upload.tries, upload.retry_s = upload.tries + 1, self._clock() + RETRY_S
        ask = dialect.MAVLink_mission_request_int_message(*upload.opening.sender, len(upload.items), upload.kind)
        self._radio.reply(upload.opening, ask)

    def _commit(self, upload: _Upload) -> None:
        try:
            prepare = self._read_route(upload.items) if upload.kind == _ROUTE else self._read_fences(upload.items)
        except Refusal as refusal:
            self._fail(upload, str(refusal), refusal.result)
            return
        self._loader.add(Job(_NAMES[upload.kind], prepare, partial(self._adopt, upload), partial(self._end, upload)))

    def _read_route(self, listed: list[Item]) -> Callable[[], Work]:
        hazards = hazard_names(self._helm.outputs["hazards"])
        blind = [name for name in hazards if name.startswith(("imu", "depth", "non"))]
        if blind or not self._helm.fresh:
            reason = f"the vehicle's pose is unknown: {', '.join(blind) or 'the loop is silent'}"
            raise Refusal(reason, dialect.MAV_MISSION_ERROR)
        route = read_route(listed, self._mission.geodetic_origin, self._situation().launch_m)
        for stop in route.waypoints:
            if stop.speed_mps and (objection := self._parameters["SPEED_MPS"].objection(stop.speed_mps)):
                raise Refusal(f"item {stop.number}'s speed {objection}", dialect.MAV_MISSION_INVALID_PARAM2)
        check_stops(route, self._mission, self._parameters.chosen_limits)
        return lambda: partial(route_change, route, self._mission, self._situation())

    def _read_fences(self, listed: list[Item]) -> Callable[[], Work]:
        drawn = read_fences(listed, self._mission.geodetic_origin)
        return lambda: partial(fence_change, drawn, self._configured, self._mission, self._situation())

    def _situation(self) -> Situation:
        outputs = self._helm.outputs
        position_m = outputs["position_m"].tolist()
        return Situation(
            position_m=position_m,
            launch_m=outputs["launch_m"].tolist() if outputs["mission_s"] else self._resumed_from or position_m[:2],
            under_way=MODES[outputs["mode"]] in ("follow", "hold", "surface"),
            under_way_s=float(outputs["under_way_s"]),
            uncertainty_m=float(outputs["uncertainty_m"]),
            speed_mps=self._parameters["SPEED_MPS"].value,
            chosen=self._parameters.chosen_limits,
        )

    def _adopt(self, upload: _Upload, change: Change) -> None:
        self._mission = change.mission
        self._parameters.adopt_limits(change.limits)
        self._lists[upload.kind] = upload.items if change.table else fence_items(change.mission)
        if change.table:
            self._progress = Progress(change.marks, upload.count, self._helm.outputs["time_s"])
            self._radio.broadcast(*self.current())
            if change.mission.speed_mps != self._parameters["SPEED_MPS"].value:
                self._parameters.change("SPEED_MPS", change.mission.speed_mps)

    def _end(self, upload: _Upload, result: int) -> None:
        upload.result = result
        if result == dialect.MAV_MISSION_ACCEPTED and upload.kind == _ROUTE:
            self._promised[_ROUTE] = upload.items
        self._acknowledge(upload.opening, result)

    def _fail(self, upload: _Upload, reason: str, result: int) -> None:
        self._radio.say(f"{_NAMES[upload.kind]} refused: {reason}")
        self._end(upload, result)

    def _refuse(self, request: Request, reason: str, result: int) -> None:
        self._radio.complain(f"upload refused: {reason}")
        self._acknowledge(request, result)

    def _acknowledge(self, request: Request, result: int) -> None:
        ack = dialect.MAVLink_mission_ack_message(*request.sender, result, request.message.mission_type)
        self._radio.reply(request, ack)
