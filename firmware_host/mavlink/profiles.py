"""The interface for what differs between autopilots: how planes are commanded, and the set-up that fails safe."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

from firmware_host.devices.mavlink import Sender
from firmware_host.links.pulses import PulseCalibration, PulseConverter

MAX_FAILSAFE_DELAY_S = 5.0  # the longest that an autopilot may keep applying our last command
NEUTRAL_TOLERANCE_US = 5
# The radio receiver's channel count, from the message of this name, is stored among the parameters under this key.
RECEIVER_CHANNELS = "RC_CHANNELS"


class PrearmFailure(NamedTuple):
    """A reason not to arm, with its fix. If it has a `risk`, the user can accept it by that name."""

    risk: str | None
    text: str


class AutopilotInfo(NamedTuple):
    """What the autopilot has reported about itself: its parameters, firmware version and mode."""

    parameters: Mapping[str, float]
    version: tuple[int, int]
    base_mode: int
    custom_mode: int


class ProfileSpec(NamedTuple):
    """How the autopilot is to be used: the outputs, the MAVLink addresses, the command rate and the options."""

    pulses: PulseCalibration
    target: tuple[int, int]  # the autopilot's system and component ids
    own_system: int
    loop_hz: float
    depth_from_position: bool = False  # whether the z of its position is used as depth
    abort_on_timeout: bool = False  # whether its failsafe must fire the abort output


class Profile(ABC):
    """One way of commanding one kind of autopilot, with the pre-arm checks that it needs."""

    AUTOPILOT: int  # the MAV_AUTOPILOT value in its heartbeat
    COMMAND_MESSAGE: Any  # the message that carries a command
    ESTIMATOR_STATUS: Any  # the message whose flags say whether its position is valid
    ALIASES: ClassVar[dict[str, str]] = {}  # from a parameter's name in later firmware to the name used here

    def __init__(self, spec: ProfileSpec) -> None:
        self._spec, self._pulses, self._target = spec, spec.pulses, spec.target

    @abstractmethod
    def parameters(self) -> dict[str, str | None]:
        """Return the names of the parameters to read, each with the risk that it is checked for, or None.

        A parameter is not read if the user has accepted its risk.
        """

    @abstractmethod
    def prearm_failures(self, info: AutopilotInfo) -> Iterator[PrearmFailure]:
        """Yield each reason that the autopilot's set-up or state forbids arming."""

    @abstractmethod
    def encoder(self, sender: Sender, converter: PulseConverter) -> Callable[[], bytes]:
        """Return a function that packs the converter's current command as a COMMAND_MESSAGE frame."""

    outputs_are_reported = True  # whether SERVO_OUTPUT_RAW should match the commanded pulses
