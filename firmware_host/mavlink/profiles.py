"""What differs between autopilots: how planes are commanded, and what must be set for that to fail safe."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

from firmware_host.devices.mavlink import Sender
from firmware_host.links.pulses import Meter, Pulses

MAX_FAILSAFE_S = 5.0
NEUTRAL_SLACK_US = 5
RECEIVER = "RC_CHANNELS"  # kept among the parameters: how many channels that message says a radio receiver has


class Objection(NamedTuple):
    """A reason not to arm, and its fix. One with a `risk` can be accepted by that name."""

    risk: str | None
    text: str


class Known(NamedTuple):
    """What the autopilot has told us."""

    parameters: Mapping[str, float]
    version: tuple[int, int]
    base_mode: int
    custom_mode: int


class Wiring(NamedTuple):
    """What we mean to do with it."""

    pulses: Pulses
    target: tuple[int, int]
    own_system: int
    loop_hz: float
    depth_from_position: bool = False
    abort_on_timeout: bool = False


class Profile(ABC):
    AUTOPILOT: int
    MESSAGE: Any  # the message that carries a command
    SOLUTION: Any  # the one that says what its position is worth
    ALIASES: ClassVar[dict[str, str]] = {}  # the names that later releases give to parameters

    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._pulses, self._target = wiring, wiring.pulses, wiring.target

    @abstractmethod
    def parameters(self) -> dict[str, str | None]:
        """Those to read, each with the risk that it bears on. It is not read if that risk is accepted."""

    @abstractmethod
    def objections(self, known: Known) -> Iterator[Objection]: ...

    @abstractmethod
    def encoder(self, sender: Sender, meter: Meter) -> Callable[[], bytes]:
        """A function that gives MESSAGE for whatever the meter's command holds by then."""

    confirmable = True  # SERVO_OUTPUT_RAW should echo the pulses
