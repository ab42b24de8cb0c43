"""A mission, and how the computer that flies it is wired."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.schema import NonNegative, Positive, Section
from ctrl_core.settings.mission import Mission
from ctrl_core.settings.path import OriginSettings
from firmware_host.configuration.ground import GroundSettings
from firmware_host.configuration.mavlink import MavlinkSettings
from firmware_host.configuration.serial import GnssPort, Serial
from firmware_host.links.pulses import Pulses
from firmware_host.links.serial import Unit

Pulse = Annotated[float, Field(ge=500, le=2500)]
NOWHERE = OriginSettings(latitude_deg=45.0, longitude_deg=-30.0)  # the open Atlantic
MAESTRO_CHANNELS, AUTOPILOT_CHANNELS = 24, {"ardusub": 16, "px4": 6}
FAILSAFE_CHANNELS = 6
Channel = Annotated[int, Field(ge=0, lt=MAESTRO_CHANNELS)]


class Pressure(Section):
    """How pressure becomes depth. With none of these set, a sensor's own depth is used if it gives one."""

    tare: bool = False
    surface_pa: NonNegative | None = None
    water_density_kgpm3: Annotated[float, Field(ge=900, le=1300)] | None = None


class PlaneOutput(Section):
    channel: Channel
    trim_us: Pulse = 1500.0  # the pulse that centres the plane
    range_us: Annotated[float, Field(gt=0, le=1000)] = 490.0  # from there to the plane's limit
    reverse: bool = False


class PropellerOutput(Section):
    channel: Channel
    stop_us: Pulse = 1500.0
    full_us: Pulse = 2000.0  # the pulse for the propeller's max_rps


class AbortOutput(Section):
    channel: Channel
    safe_us: Pulse = 1500.0
    fire_us: Pulse = 2000.0
    on_timeout: bool = False  # the servo board or the autopilot is set to fire it when this computer falls silent


class Outputs(Section):
    """Channels count from 0. Left out, the planes take the first ones and the propeller the next."""

    planes: list[PlaneOutput] | None = None
    propeller: PropellerOutput | None = None
    abort: AbortOutput | None = None  # never driven unless it is given


class LoopSettings(Section):
    tick: Literal["imu", "timer"] = "imu"
    priority: Annotated[int, Field(ge=0, le=99)] = 50  # SCHED_FIFO; 0 for ordinary scheduling
    core: Annotated[int, Field(ge=0)] | None = None  # the last one, if left out


class RecordingSettings(Section):
    """With `max_mb`, recordings are cut into parts and the oldest parts are deleted."""

    max_mb: Positive | None = None


class Deployment(Mission):
    link: Literal["serial", "mavlink"] = "serial"
    serial: Serial = Serial()
    mavlink: MavlinkSettings = MavlinkSettings()
    pressure: Pressure = Pressure()
    outputs: Outputs = Outputs()
    loop: LoopSettings = LoopSettings()
    recording: RecordingSettings = RecordingSettings()
    ground_station: GroundSettings | None = None

    @property
    def period_ns(self) -> int:
        return round(self.period_s * 1e9)

    @property
    def ports(self) -> dict[str, tuple[str | None, int]]:
        """The address and baud rate of each port of the link, by its table in the file."""
        if self.link == "mavlink":
            return {"mavlink": (self.mavlink.port, self.mavlink.baud)}
        tables = {name: getattr(self.serial, name) for name in (*(unit.name for unit in self.units), "servos")}
        return {f"serial.{name}": (table.port, table.baud) for name, table in tables.items()}

    @property
    def units(self) -> tuple[Unit, ...]:
        return self.serial.units(self.navigation.has_dvl)

    @property
    def gnss_origin(self) -> Origin | None:
        """What the serial link's fixes are measured from."""
        spare = self.serial.gnss and self.serial.gnss.origin
        return self.geodetic_origin or (Origin(spare.latitude_deg, spare.longitude_deg) if spare else None)

    def serial_with_gnss(self, age_s: float) -> Serial:
        """For a bench whose sensors give fixes: with a receiver, and a place for it to be."""
        if self.link != "serial" or self.serial.gnss:
            return self.serial
        return self.serial.model_copy(update={"gnss": GnssPort(age_s=age_s, origin=None if self.origin else NOWHERE)})

    @property
    def pulses(self) -> Pulses:
        count = len(self.vehicle.planes)
        planes = self.outputs.planes or [PlaneOutput(channel=channel) for channel in range(count)]
        propeller = self.outputs.propeller or PropellerOutput(channel=count)
        pulses = Pulses.calibrated(
            channels=[*(output.channel for output in planes), propeller.channel],
            trims_us=[*(output.trim_us for output in planes), propeller.stop_us],
            spans_us=[
                *(-output.range_us if output.reverse else output.range_us for output in planes),
                propeller.full_us - propeller.stop_us,
            ],
            limits_deg=[plane.limit_deg for plane in self.vehicle.planes],
            max_rps=self.vehicle.propeller.max_rps,
        )
        abort = self.outputs.abort
        return pulses.with_abort(abort.channel, abort.safe_us, abort.fire_us) if abort else pulses

    @property
    def can_abort(self) -> bool:
        return self.outputs.abort is not None

    @property
    def spare_abort_output(self) -> AbortOutput | None:
        """On the next channel, if the vehicle has a device that is not wired yet and the link has room."""
        channel = max(self.pulses.channels) + 1
        if self.vehicle.abort is None or self.can_abort or channel >= self._channels:
            return None
        return AbortOutput(channel=channel)

    @property
    def _channels(self) -> int:
        """How many outputs the link can be sent."""
        if self.link == "serial":
            return MAESTRO_CHANNELS
        return 0 if self.mavlink.command == "rates" else AUTOPILOT_CHANNELS[self.mavlink.autopilot]

    @model_validator(mode="after")
    def _check_outputs(self) -> Self:
        planes, propeller = self.outputs.planes, self.outputs.propeller
        if planes is not None and len(planes) != len(self.vehicle.planes):
            raise InputError(f"outputs.planes: give one for each of the vehicle's {len(self.vehicle.planes)} planes")
        if propeller and propeller.full_us == propeller.stop_us:
            raise InputError("outputs.propeller: full_us must differ from stop_us")
        if (abort := self.outputs.abort) and self.vehicle.abort is None:
            raise InputError("outputs.abort: the vehicle has no abort device; give its file abort.lift_kg")
        if abort and abort.fire_us == abort.safe_us:
            raise InputError("outputs.abort: fire_us must differ from safe_us")
        channels = self.pulses.channels
        if len(set(channels)) < len(channels):
            raise InputError(f"outputs: channels {list(channels)} are not all different; give each output its own")
        return self

    @model_validator(mode="after")
    def _check_gnss(self) -> Self:
        if self.link == "serial" and self.serial.gnss and not self.gnss_origin:
            raise InputError("serial.gnss: its fixes are placed by origin; add that, with a latitude and a longitude")
        return self

    @model_validator(mode="after")
    def _check_autopilot(self) -> Self:
        if self.link != "mavlink":
            return self
        if self.mavlink.command == "rates" and self.controller.preset != "paper":
            raise InputError('mavlink.command: only the paper law makes a rate target; set controller.preset = "paper"')
        if self.mavlink.command == "rates" and self.outputs.abort:
            raise InputError('outputs.abort: rate targets carry no outputs; set mavlink.command = "planes"')
        abort = self.outputs.abort
        if abort and abort.on_timeout and (self.mavlink.autopilot == "px4" or abort.channel >= FAILSAFE_CHANNELS):
            raise InputError("outputs.abort.on_timeout: only ArduSub's channels 0 to 5 have a time-out; remove it")
        room = self._channels
        if self.mavlink.command == "planes" and max(self.pulses.channels) >= room:
            raise InputError(f"outputs: {self.mavlink.autopilot} can be sent only channels 0 to {room - 1}")
        return self
