"""The UDP side: who is listening, who may give orders, and how much attention the rest are given."""

import contextlib
import socket
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ctrl_core.errors import InputError
from firmware_host.configuration.ground import GroundSettings, split_address
from firmware_host.devices.mavlink import Frame, MavlinkFrames, dialect
from firmware_host.ground.budget import Budget, Clock
from firmware_host.ground.signing import Signing

COMPONENT = dialect.MAV_COMP_ID_AUTOPILOT1  # stations make a vehicle of no other
MAX_PEERS = 8
PEER_SILENCE_S = 30.0
DATAGRAMS_PER_STEP = 32
SAVE_STAMP_S = 10.0
_TEXT_BYTES = 50

Address = tuple[str, int]


class Request(NamedTuple):
    message: Any
    address: Address
    objection: str  # why this sender may only read; nothing if it may give orders

    @property
    def sender(self) -> tuple[int, int]:
        return self.message.get_srcSystem(), self.message.get_srcComponent()


@dataclass
class _Peer:
    trusted: bool = False
    heard_s: float = float("inf")
    sequence: int = 0


def listen(address: str, named: str = "ground_station.listen") -> socket.socket:
    host, port = split_address(address)
    channel = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        channel.bind((host, port))
    except OSError as error:
        channel.close()
        raise InputError(f"{named}: {address}: {error.strerror}; choose a free port on this computer") from None
    return channel


class Radio:
    def __init__(self, channel: socket.socket, settings: GroundSettings, signing: Signing | None, clock: Clock) -> None:
        channel.setblocking(False)
        self._channel, self._settings, self._signing, self._clock = channel, settings, signing, clock
        self._encoder = dialect.MAVLink(None, settings.system_id, COMPONENT)
        if signing:
            self._encoder.signing.secret_key, self._encoder.signing.sign_outgoing = signing.key, True
        self._peers = {split_address(settings.send_to): _Peer(trusted=True)} if settings.send_to else {}
        self._strangers = Budget(clock, per_s=100, burst=600)  # the burst covers a mission's download
        self._complaints = Budget(clock, per_s=1, burst=5)
        self._saves = Budget(clock, per_s=1 / SAVE_STAMP_S)
        self._text_id = 0

    def receive(self) -> Iterator[Request]:
        """Messages for this vehicle, and few enough at a time that a flood starves nothing else."""
        for _ in range(DATAGRAMS_PER_STEP):
            try:
                data, address = self._channel.recvfrom(2048)
            except OSError:
                return
            for frame in MavlinkFrames().feed(data):
                if request := self._admit(frame, address[:2]):
                    yield request

    def authorise(self, request: Request) -> bool:
        """Call before acting on a request. The sender is told of a refusal."""
        if request.objection:
            self.complain(f"refused: {request.objection}")
        else:
            self._save_stamp()
        return not request.objection

    def reply(self, request: Request, message: Any) -> None:
        self._send(message, request.address, self._peers.get(request.address) or _Peer())

    def broadcast(self, message: Any) -> None:
        now_s = self._clock()
        for address, peer in list(self._peers.items()):
            if now_s - peer.heard_s > PEER_SILENCE_S:
                del self._peers[address]
            else:
                self._send(message, address, peer)

    def say(self, text: str, severity: int = dialect.MAV_SEVERITY_WARNING) -> None:
        """A long text goes in numbered chunks, of which the last is short, even if that leaves it empty."""
        data = textwrap.shorten(text.replace("°", " deg"), 250).encode("ascii", "replace")
        self._text_id = self._text_id % 0xFFFF + 1
        text_id = self._text_id if len(data) >= _TEXT_BYTES else 0
        for number, start in enumerate(range(0, len(data) + 1, _TEXT_BYTES)):
            chunk = data[start : start + _TEXT_BYTES]
            self.broadcast(dialect.MAVLink_statustext_message(severity, chunk, text_id, number))

    def complain(self, text: str) -> None:
        """For what a sender can provoke over and over."""
        if self._complaints.spend():
            self.say(text)

    def _admit(self, frame: Frame, address: Address) -> Request | None:
        system = self._settings.system_id
        if (frame.system, frame.component) == (system, COMPONENT):
            return None  # an echo of our own, and so validly signed
        objection = self._objection(frame)
        if objection and not self._strangers.spend():
            return None
        if not objection and self._saves.spend():
            self._save_stamp()
        try:
            message = frame.message()
        except dialect.MAVError:
            return None
        self._meet(address, trusted=not objection)
        for_system = getattr(message, "target_system", 0) in (0, system)
        for_component = getattr(message, "target_component", 0) in (0, COMPONENT)
        return Request(message, address, objection) if for_system and for_component else None

    def _objection(self, frame: Frame) -> str:
        if self._signing:
            return self._signing.objection(frame)
        return "" if self._settings.obeys_unsigned else "read-only; set key_file or allow_unsigned"

    def _meet(self, address: Address, trusted: bool) -> None:
        """In a full table anyone displaces a stranger, but only the trusted displace the trusted."""
        peers = self._peers
        if address not in peers and len(peers) >= MAX_PEERS:
            weakest = min(peers, key=lambda known: (peers[known].trusted, peers[known].heard_s))
            if peers[weakest].trusted and not trusted:
                return
            del peers[weakest]
        peer = peers.setdefault(address, _Peer(heard_s=self._clock()))
        peer.trusted |= trusted
        peer.heard_s = max(peer.heard_s, self._clock())

    def _save_stamp(self) -> None:
        try:
            if self._signing:
                self._signing.save()
        except OSError as error:  # a full disk must not keep an operator from stopping the vehicle
            self.complain(f"stamp_file: {error.strerror}; change the key before the next start")

    def _send(self, message: Any, address: Address, peer: _Peer) -> None:
        self._encoder.seq, peer.sequence = peer.sequence, (peer.sequence + 1) % 256
        if self._signing:
            self._encoder.signing.timestamp = self._signing.next_stamp()
        with contextlib.suppress(OSError):
            self._channel.sendto(message.pack(self._encoder), address)
