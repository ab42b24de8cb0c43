"""A vehicle's whole configuration: its mission, and the computer that flies it."""

from dataclasses import dataclass, field
from pathlib import Path

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.schema import Document
from ctrl_core.settings.error_prefix import prefix_errors
from ctrl_core.settings.mission import Installation, Mission
from ctrl_core.settings.path import OriginSettings
from firmware_host.configuration.host import AbortOutput, HostSettings, PlaneOutput, PropellerOutput
from firmware_host.configuration.scenario_file import ScenarioFile, in_file_order, read_document
from firmware_host.links.pulses import PulseCalibration
from firmware_host.links.serial import SensorUnit

# Where a bench's fixes are placed if the mission has no origin: the open Atlantic.
DEFAULT_ORIGIN = OriginSettings(latitude_deg=45.0, longitude_deg=-30.0)
FAILSAFE_CHANNELS = 6  # ArduSub's first channels, which have a time-out


@dataclass(frozen=True)
class VehicleConfig:
    """Everything that a vehicle needs from a scenario file. Make one with `load_config` or `parse_config`."""

    mission: Mission
    host: HostSettings
    # The file's tables for the bench, not validated. A vehicle only records them, for the report.
    bench_tables: Document = field(default_factory=dict)

    @classmethod
    def assemble(
        cls, mission: Mission, host: HostSettings, launch_m: list[float] | None, bench_tables: Document | None = None
    ) -> "VehicleConfig":
        """Return a configuration whose mission knows whether the abort is wired, and a bench's launch position."""
        return cls(mission.installed(Installation(host.outputs.abort is not None, launch_m)), host, bench_tables or {})

    def document(self) -> Document:
        """Return the settings as plain data, from which `parse_config` makes the same again."""
        return in_file_order(self.mission.document() | self.host.document() | self.bench_tables)

    @property
    def period_ns(self) -> int:
        """The control period, in whole nanoseconds."""
        return round(self.mission.period_s * 1e9)

    @property
    def ports(self) -> dict[str, tuple[str | None, int]]:
        """The address and baud rate of each port of the link, by its table in the file."""
        host = self.host
        if host.link == "mavlink":
            return {"mavlink": (host.mavlink.port, host.mavlink.baud)}
        tables = {name: getattr(host.serial, name) for name in (*(unit.name for unit in self.units), "servos")}
        return {f"serial.{name}": (table.port, table.baud) for name, table in tables.items()}

    @property
    def units(self) -> tuple[SensorUnit, ...]:
        """The physical sensor units on the serial link, one for each port."""
        return self.host.serial.units(self.mission.navigation.has_dvl)

    @property
    def gnss_origin(self) -> Origin | None:
        """The origin from which the serial link's fixes are measured: the mission's, or else the receiver's own."""
        own = self.host.serial.gnss and self.host.serial.gnss.origin
        return self.mission.geodetic_origin or (Origin(own.latitude_deg, own.longitude_deg) if own else None)

    @property
    def pulses(self) -> PulseCalibration:
        """The channel and the pulse calibration of every output."""
        vehicle, outputs = self.mission.vehicle, self.host.outputs
        count = len(vehicle.planes)
        planes = outputs.planes or [PlaneOutput(channel=channel) for channel in range(count)]
        propeller = outputs.propeller or PropellerOutput(channel=count)
        pulses = PulseCalibration.from_spans(
            channels=[*(output.channel for output in planes), propeller.channel],
            trims_us=[*(output.trim_us for output in planes), propeller.stop_us],
            spans_us=[
                *(-output.range_us if output.reverse else output.range_us for output in planes),
                propeller.full_us - propeller.stop_us,
            ],
            limits_deg=[plane.limit_deg for plane in vehicle.planes],
            max_rps=vehicle.propeller.max_rps,
        )
        abort = outputs.abort
        return pulses.with_abort(abort.channel, abort.safe_us, abort.fire_us) if abort else pulses

    @property
    def spare_abort_output(self) -> AbortOutput | None:
        """An abort output on the next free channel, if the vehicle's device is not wired yet and the link has room."""
        channel = max(self.pulses.channels) + 1
        if self.mission.vehicle.abort is None or self.host.outputs.abort or channel >= self.host.channel_count:
            return None
        return AbortOutput(channel=channel)

    def check_wiring(self) -> None:
        """Refuse wiring that does not suit the vehicle, the mission or the link."""
        self._check_outputs()
        if self.host.link == "serial" and self.host.serial.gnss and not self.gnss_origin:
            raise InputError("serial.gnss: its fixes are placed by origin; add that, with a latitude and a longitude")
        if self.host.link == "mavlink":
            self._check_autopilot()

    def _check_outputs(self) -> None:
        """Refuse outputs that do not match the vehicle's actuators, have no range, or share a channel."""
        vehicle, outputs = self.mission.vehicle, self.host.outputs
        if outputs.planes is not None and len(outputs.planes) != len(vehicle.planes):
            raise InputError(f"outputs.planes: give one for each of the vehicle's {len(vehicle.planes)} planes")
        if outputs.propeller and outputs.propeller.full_us == outputs.propeller.stop_us:
            raise InputError("outputs.propeller: full_us must differ from stop_us")
        if outputs.abort and vehicle.abort is None:
            raise InputError("outputs.abort: the vehicle has no abort device; give its file abort.lift_kg")
        if outputs.abort and outputs.abort.fire_us == outputs.abort.safe_us:
            raise InputError("outputs.abort: fire_us must differ from safe_us")
        channels = self.pulses.channels
        if len(set(channels)) < len(channels):
            raise InputError(f"outputs: channels {list(channels)} are not all different; give each output its own")

    def _check_autopilot(self) -> None:
        """Refuse a control law or outputs that the autopilot cannot serve."""
        mavlink, abort, count = self.host.mavlink, self.host.outputs.abort, self.host.channel_count
        if mavlink.command == "rates" and self.mission.controller.preset != "paper":
            raise InputError('mavlink.command: only the paper law makes a rate target; set controller.preset = "paper"')
        if mavlink.command == "rates" and abort:
            raise InputError('outputs.abort: rate targets carry no outputs; set mavlink.command = "planes"')
        if abort and abort.on_timeout and (mavlink.autopilot == "px4" or abort.channel >= FAILSAFE_CHANNELS):
            raise InputError("outputs.abort.on_timeout: only ArduSub's channels 0 to 5 have a time-out; remove it")
        if mavlink.command == "planes" and max(self.pulses.channels) >= count:
            raise InputError(f"outputs: {mavlink.autopilot} can be sent only channels 0 to {count - 1}")


def parse_config(document: Document, source: str, folder: Path | None = None) -> VehicleConfig:
    """Validate the vehicle's part of a scenario document. The bench's tables are kept, and not validated.

    `source` names the document in messages. Files that it names are looked for in `folder`.
    """
    file = ScenarioFile(document, source, folder)
    bench_tables = file.bench_tables()
    mission, host = file.validate_parts(Mission, HostSettings)
    config = VehicleConfig.assemble(mission, host, file.launch_m(), bench_tables)
    with prefix_errors(source, ValueError):
        config.check_wiring()
        config.mission.check_chart_placement(lambda: config.mission.grid, origin_is_implied=file.origin_is_implied)
    return config


def load_config(name: str, overrides: Document) -> VehicleConfig:
    """Load the vehicle's part of a scenario file or a built-in, with dotted `overrides` applied."""
    document, folder = read_document(name, overrides)
    return parse_config(document, name, folder)
