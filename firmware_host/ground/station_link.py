"""The MAVLink link to ground stations over UDP: its peers, their authorisation, and its rate limits."""

import contextlib
import socket
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ctrl_core.errors import InputError
from firmware_host.configuration.ground import GroundSettings, split_address
from firmware_host.devices.mavlink import Frame, MavlinkFrames, dialect
from firmware_host.ground.rate_limiter import Clock, RateLimiter
from firmware_host.ground.signing import Signing

COMPONENT_ID = dialect.MAV_COMP_ID_AUTOPILOT1  # ground stations treat no other component as a vehicle
MAX_PEERS = 8
PEER_TIMEOUT_S = 30.0
DATAGRAMS_PER_STEP = 32
TIMESTAMP_SAVE_INTERVAL_S = 10.0  # how often trusted frames that give no order cause the timestamps to be saved
_STATUSTEXT_BYTES = 50  # the size of STATUSTEXT's text field

Address = tuple[str, int]


class Request(NamedTuple):
    """A MAVLink message for this vehicle, with its sender's address and authorisation."""

    message: Any
    address: Address
    read_only_reason: str  # why this sender may only read; "" if it may give orders

    @property
    def sender(self) -> tuple[int, int]:
        """The sender's MAVLink system id and component id."""
        return self.message.get_srcSystem(), self.message.get_srcComponent()


@dataclass
class _Peer:
    """The state of one ground station that receives broadcasts."""

    trusted: bool = False  # it is the `send_to` address, or has sent a frame that may be obeyed
    last_received_s: float = float("inf")  # infinite for the `send_to` address, which never times out
    sequence: int = 0  # the MAVLink sequence number of the next frame to it


def bind_udp_socket(address: str, setting_name: str = "ground_station.listen") -> socket.socket:
    """Return a UDP socket that is bound to `HOST:PORT`. `setting_name` names the address in the error message."""
    host, port = split_address(address)
    channel = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        channel.bind((host, port))
    except OSError as error:
        channel.close()
        raise InputError(f"{setting_name}: {address}: {error.strerror}; choose a free port on this computer") from None
    return channel


class StationLink:
    """The UDP link that receives and authorises ground stations' messages, and sends replies and broadcasts."""

    def __init__(self, channel: socket.socket, settings: GroundSettings, signing: Signing | None, clock: Clock) -> None:
        channel.setblocking(False)
        self._channel, self._settings, self._signing, self._clock = channel, settings, signing, clock
        self._encoder = dialect.MAVLink(None, settings.system_id, COMPONENT_ID)
        if signing:
            self._encoder.signing.secret_key, self._encoder.signing.sign_outgoing = signing.key, True
        self._peers = {split_address(settings.send_to): _Peer(trusted=True)} if settings.send_to else {}
        self._untrusted_limiter = RateLimiter(clock, per_s=100, burst=600)  # the burst covers a mission's download
        self._warning_limiter = RateLimiter(clock, per_s=1, burst=5)
        self._save_limiter = RateLimiter(clock, per_s=1 / TIMESTAMP_SAVE_INTERVAL_S)
        self._text_id = 0

    def receive(self) -> Iterator[Request]:
        """Yield the waiting messages for this vehicle.

        It reads at most `DATAGRAMS_PER_STEP` datagrams, so that a flood cannot starve the server's other work.
        """
        for _ in range(DATAGRAMS_PER_STEP):
            try:
                data, address = self._channel.recvfrom(2048)
            except OSError:
                return
            for frame in MavlinkFrames().feed(data):
                if request := self._parse_request(frame, address[:2]):
                    yield request

    def authorise(self, request: Request) -> bool:
        """Return whether a request may be obeyed. Call it before acting on the request.

        A refusal is reported to the operator. Otherwise the signing timestamps are saved, so that the request cannot be
        replayed after a restart.
        """
        if request.read_only_reason:
            self.warn_rate_limited(f"refused: {request.read_only_reason}")
        else:
            self._save_timestamps()
        return not request.read_only_reason

    def reply(self, request: Request, message: Any) -> None:
        """Send a message to the address that the request came from."""
        self._send(message, request.address, self._peers.get(request.address) or _Peer())

    def broadcast(self, message: Any) -> None:
        """Send a message to every peer, and forget those that have been silent for over `PEER_TIMEOUT_S`."""
        now_s = self._clock()
        for address, peer in list(self._peers.items()):
            if now_s - peer.last_received_s > PEER_TIMEOUT_S:
                del self._peers[address]
            else:
                self._send(message, address, peer)

    def send_status_text(self, text: str, severity: int = dialect.MAV_SEVERITY_WARNING) -> None:
        """Broadcast a text as STATUSTEXT, in ASCII and shortened to 250 characters.

        A long text goes in numbered chunks. The last chunk must be short to mark the end, even if that leaves it empty.
        """
        data = textwrap.shorten(text.replace("°", " deg"), 250).encode("ascii", "replace")
        self._text_id = self._text_id % 0xFFFF + 1
        text_id = self._text_id if len(data) >= _STATUSTEXT_BYTES else 0
        for number, start in enumerate(range(0, len(data) + 1, _STATUSTEXT_BYTES)):
            chunk = data[start : start + _STATUSTEXT_BYTES]
            self.broadcast(dialect.MAVLink_statustext_message(severity, chunk, text_id, number))

    def warn_rate_limited(self, text: str) -> None:
        """Broadcast a warning unless too many have been sent. Use it for those that a sender can cause repeatedly."""
        if self._warning_limiter.try_acquire():
            self.send_status_text(text)

    def _parse_request(self, frame: Frame, address: Address) -> Request | None:
        """Return the request that a frame holds, or None if the frame is to be dropped.

        A frame is dropped if it is the vehicle's own, is untrusted and over the rate limit, cannot be decoded, or is
        addressed to another system or component. The sender of a frame that is decoded is registered as a peer.
        """
        system = self._settings.system_id
        if (frame.system, frame.component) == (system, COMPONENT_ID):
            return None  # an echo of the vehicle's own frame would pass the signature check
        read_only_reason = self._authenticate(frame)
        if read_only_reason and not self._untrusted_limiter.try_acquire():
            return None
        if not read_only_reason and self._save_limiter.try_acquire():
            self._save_timestamps()
        try:
            message = frame.message()
        except dialect.MAVError:
            return None
        self._register_peer(address, trusted=not read_only_reason)
        for_system = getattr(message, "target_system", 0) in (0, system)
        for_component = getattr(message, "target_component", 0) in (0, COMPONENT_ID)
        return Request(message, address, read_only_reason) if for_system and for_component else None

    def _authenticate(self, frame: Frame) -> str:
        """Return the reason that a frame must not be obeyed, or "" if it may be. A signed frame passes only once."""
        if self._signing:
            return self._signing.verify(frame)
        return "" if self._settings.obeys_unsigned else "read-only; set key_file or allow_unsigned"

    def _register_peer(self, address: Address, trusted: bool) -> None:
        """Add a sender to the table of peers, or refresh its entry.

        In a full table it replaces the peer that has been silent longest, taking untrusted peers first. Only a trusted
        sender may replace a trusted peer.
        """
        peers = self._peers
        if address not in peers and len(peers) >= MAX_PEERS:
            evicted = min(peers, key=lambda known: (peers[known].trusted, peers[known].last_received_s))
            if peers[evicted].trusted and not trusted:
                return
            del peers[evicted]
        peer = peers.setdefault(address, _Peer(last_received_s=self._clock()))
        peer.trusted |= trusted
        peer.last_received_s = max(peer.last_received_s, self._clock())

    def _save_timestamps(self) -> None:
        """Save the signing timestamps, if signing is on. A failure warns the operator, and raises nothing."""
        try:
            if self._signing:
                self._signing.save()
        except OSError as error:  # a full disk must not keep an operator from stopping the vehicle
            self.warn_rate_limited(f"stamp_file: {error.strerror}; change the key before the next start")

    def _send(self, message: Any, address: Address, peer: _Peer) -> None:
        """Send one message with the peer's next sequence number, signed if signing is on. Ignore socket errors."""
        self._encoder.seq, peer.sequence = peer.sequence, (peer.sequence + 1) % 256
        if self._signing:
            self._encoder.signing.timestamp = self._signing.next_timestamp()
        with contextlib.suppress(OSError):
            self._channel.sendto(message.pack(self._encoder), address)
