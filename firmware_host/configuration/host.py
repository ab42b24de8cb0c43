"""The settings of the vehicle's computer: its link, its outputs, its real-time loop and its recorder."""

from typing import Annotated, Literal

from pydantic import Field

from ctrl_core.files.schema import NonNegative, Positive, Section
from firmware_host.configuration.ground import GroundSettings
from firmware_host.configuration.mavlink import MavlinkSettings
from firmware_host.configuration.serial import Serial

MAESTRO_CHANNELS = 24
AUTOPILOT_CHANNELS = {"ardusub": 16, "px4": 6}
Pulse = Annotated[float, Field(ge=500, le=2500)]
Channel = Annotated[int, Field(ge=0, lt=MAESTRO_CHANNELS)]


class Pressure(Section):
    """The `[pressure]` table: how pressure is converted to depth.

    With none of its keys set, a sensor's own depth is used if it gives one.
    """

    tare: bool = False
    surface_pa: NonNegative | None = None
    water_density_kgpm3: Annotated[float, Field(ge=900, le=1300)] | None = None


class PlaneOutput(Section):
    """One plane's servo channel and pulse calibration."""

    channel: Channel
    trim_us: Pulse = 1500.0  # the pulse that centres the plane
    range_us: Annotated[float, Field(gt=0, le=1000)] = 490.0  # the change of pulse from the centre to the plane's limit
    reverse: bool = False


class PropellerOutput(Section):
    """The propeller's channel and pulse calibration."""

    channel: Channel
    stop_us: Pulse = 1500.0
    full_us: Pulse = 2000.0  # the pulse for the propeller's max_rps


class AbortOutput(Section):
    """The channel and pulses of the abort device, such as a drop weight."""

    channel: Channel
    safe_us: Pulse = 1500.0
    fire_us: Pulse = 2000.0
    on_timeout: bool = False  # the servo board or the autopilot is set to fire it when this computer falls silent


class Outputs(Section):
    """The `[outputs]` table. Channels count from 0; by default the planes take the first, the propeller the next."""

    planes: list[PlaneOutput] | None = None
    propeller: PropellerOutput | None = None
    abort: AbortOutput | None = None  # never driven unless it is given


class LoopSettings(Section):
    """The `[loop]` table: what triggers a tick, and the loop's real-time scheduling."""

    tick: Literal["imu", "timer"] = "imu"
    priority: Annotated[int, Field(ge=0, le=99)] = 50  # SCHED_FIFO; 0 for ordinary scheduling
    core: Annotated[int, Field(ge=0)] | None = None  # the last one, if left out


class RecordingSettings(Section):
    """The `[recording]` table. With `max_mb`, recordings are cut into parts and the oldest parts are deleted."""

    max_mb: Positive | None = None


class HostSettings(Section):
    """The top-level keys and tables of a scenario file that describe the vehicle's computer and its wiring."""

    link: Literal["serial", "mavlink"] = "serial"
    serial: Serial = Serial()
    mavlink: MavlinkSettings = MavlinkSettings()
    pressure: Pressure = Pressure()
    outputs: Outputs = Outputs()
    loop: LoopSettings = LoopSettings()
    recording: RecordingSettings = RecordingSettings()
    ground_station: GroundSettings | None = None

    @property
    def sends_rate_targets(self) -> bool:
        """Whether an autopilot is sent body-rate targets, and moves the planes itself."""
        return self.link == "mavlink" and self.mavlink.command == "rates"

    @property
    def channel_count(self) -> int:
        """The number of output channels that the link can carry."""
        if self.link == "serial":
            return MAESTRO_CHANNELS
        return 0 if self.sends_rate_targets else AUTOPILOT_CHANNELS[self.mavlink.autopilot]
