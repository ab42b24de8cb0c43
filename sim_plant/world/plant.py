"""The `[plant]` table."""

from typing import Annotated

from pydantic import Field

from ctrl_core.files.schema import Delay, Pair, Positive, Section
from ctrl_core.vehicles.description import Backlash, Offset, Vehicle
from sim_plant.world.autopilot import EmulatedAutopilot


class Launch(Section):
    """The `[plant.launch]` table: where the vehicle starts, adrift and with its propeller stopped."""

    position_m: Pair
    heading_deg: float = 0.0
    depth_m: Positive | None = None  # floating at its draught, if left out


class TrueServo(Section):
    """The `[plant.servo]` table: the true servos. A key that is left out keeps its value from the vehicle's file."""

    delay_s: Delay | None = None
    lag_s: Delay | None = None
    backlash_deg: Backlash | None = None
    offset_deg: Offset | list[Offset] | None = None


class PlantSettings(Section):
    """The `[plant]` table: how the simulated vehicle differs from its file. The controller is told none of it."""

    vehicle: Vehicle | None = None  # flown in place of the controller's
    physics: str | None = None  # HOST:PORT of a simulator that speaks ArduPilot's JSON protocol, and moves the hull
    servo: TrueServo = TrueServo()
    buoyancy_kg: float = 0.0  # positive is light
    trim_kgm: float = 0.0  # positive lifts the nose
    launch: Launch | None = None  # with it, a run is a whole dive
    from_rest: bool = False  # starts adrift, with its propeller stopped
    delay_s: Delay = 0.0  # from a command to the actuators
    # Every hull and plane coefficient is scaled by its own factor, drawn uniformly within this much of 1.
    coefficient_spread: Annotated[float, Field(ge=0, lt=1)] = 0.0
    hull_scale: dict[str, dict[str, float]] = {}  # axis, then term
    plane_scale: dict[str, float] = {}  # by plane number, from 1
    autopilot: EmulatedAutopilot = EmulatedAutopilot()
