"""The `[serial]` table."""

from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Delay, NonNegative, Section
from ctrl_core.settings.path import OriginSettings
from firmware_host.devices.messages import KINDS
from firmware_host.devices.table import DEVICES
from firmware_host.links.serial import Unit

_COMBINED = [name for name, device in DEVICES.items() if device.also]


class SerialPort(Section):
    port: str | None = None
    baud: Annotated[int, Field(ge=300, le=12_000_000)] = 115200


class SensorPort(SerialPort):
    device: str

    @field_validator("device")
    @classmethod
    def _fold(cls, device: str) -> str:
        return device.strip().lower()


class ImuPort(SensorPort):
    device: str = "vectornav"


class DvlPort(SensorPort):
    device: str = "waterlinked"
    age_s: NonNegative = 0.0  # of a ping on arrival, beyond what the device itself reports


class DepthPort(SensorPort):
    device: str = "isdpt"


class GnssPort(SensorPort):
    device: str = "nmea"
    age_s: Delay = 0.0  # of the promptest fix on arrival
    origin: OriginSettings | None = None  # for the bench, when the mission has none


class AltimeterPort(SensorPort):
    device: str = "ping"


class ServoPort(SerialPort):
    """A Pololu Maestro. These must match what is stored in the board."""

    timeout_s: Annotated[float, Field(ge=0, le=655.35)] | None = None
    crc: bool = False
    device_number: Annotated[int, Field(ge=0, le=127)] | None = None
    multiple_targets: bool = True


class Serial(Section):
    """Sensors that name the same device are one unit, on the port of the first."""

    imu: ImuPort = ImuPort()
    dvl: DvlPort = DvlPort()
    depth: DepthPort = DepthPort()
    gnss: GnssPort | None = None
    altimeter: AltimeterPort | None = None
    servos: ServoPort = ServoPort()

    def units(self, has_dvl: bool) -> tuple[Unit, ...]:
        kinds: dict[str, list[str]] = {}
        for kind in KINDS:
            if (table := getattr(self, kind)) and (has_dvl or kind != "dvl"):
                kinds.setdefault(table.device, []).append(kind)
        return tuple(Unit(device, tuple(served)) for device, served in kinds.items())

    @field_validator(*KINDS)
    @classmethod
    def _share_port(cls, table: SensorPort | None, info: ValidationInfo) -> SensorPort | None:
        for kind, earlier in info.data.items():
            if table and earlier and table.device == earlier.device and table.device in _COMBINED:
                if table.port not in (None, earlier.port):
                    raise InputError(f"this is the same unit as serial.{kind}; give its port there alone")
                return table.model_copy(update={"port": None})
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        for kind in KINDS:
            known = [name for name, device in DEVICES.items() if kind in device.kinds]
            if (table := getattr(self, kind)) and table.device not in known:
                raise InputError(f"{kind}.device: no {kind} called {table.device!r}; use one of {', '.join(known)}")
        return self
