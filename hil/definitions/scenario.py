"""A scenario: a vehicle's configuration, the world that it is flown in, and what the run must achieve."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

import tomli_w
from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, Positive, Section
from ctrl_core.files.toml import apply_overrides, parse_overrides
from ctrl_core.settings.error_prefix import prefix_errors
from ctrl_core.settings.mission import Mission
from ctrl_core.terrain.grid import Grid
from firmware_host.configuration.host import HostSettings
from firmware_host.configuration.scenario_file import BENCH_KEYS, ScenarioFile, in_file_order, read_document
from firmware_host.configuration.serial import GnssPort
from firmware_host.configuration.vehicle_config import DEFAULT_ORIGIN, VehicleConfig, parse_config
from hil.definitions.expectations import Expectations, TimingBudgets
from sim_plant.world.world import World


class Trial(Section):
    """The `[trial]` table: a scripted manoeuvre, flown in place of the path."""

    kind: Literal["zigzag", "turn"]
    axis: Literal["horizontal", "vertical"] = "horizontal"
    angle_deg: Annotated[float, Field(ge=-90, le=90)]
    propeller_share: Positive = 1.0  # of the shaft speed that the controller would set

    @model_validator(mode="after")
    def _check_angle(self) -> Self:
        """Refuse an angle of zero, and a turning circle in the vertical plane."""
        if self.angle_deg == 0 or (self.kind == "turn" and self.axis == "vertical"):
            raise InputError("give an angle_deg other than 0; and a turn is horizontal")
        return self


class TrialAndExpectations(Section):
    """The top-level tables of a scenario file that say how a run is conducted and judged."""

    trial: Trial | None = None
    timing: TimingBudgets = TimingBudgets()
    expect: Expectations = Expectations()


@dataclass(frozen=True)
class Scenario:
    """One validated scenario file, in its parts. Make one with `load_scenario` or `parse_scenario`."""

    config: VehicleConfig
    world: World
    expect: Expectations
    timing: TimingBudgets
    trial: Trial | None

    @cached_property
    def grid(self) -> Grid | None:
        """The simulated sea floor, or None if it is flat."""
        return self.world.floor_grid(self.config.mission)

    def with_bench_defaults(self) -> Self:
        """Return the scenario with what a crew would add on the day, where the file leaves it out.

        That is a wire to the abort device, a receiver for the world's fixes, and the launch position for navigation.
        """
        mission, host, sensors = self.config.mission, self.config.host, self.world.sensors
        if host.outputs.planes is None and (spare := self.config.spare_abort_output):
            host = host.model_copy(update={"outputs": host.outputs.model_copy(update={"abort": spare})})
        if sensors.receiver and host.link == "serial" and not host.serial.gnss:
            age_s = sensors.fix.age_s if sensors.fix else 0.0
            gnss = GnssPort(age_s=age_s, origin=None if mission.origin else DEFAULT_ORIGIN)
            host = host.model_copy(update={"serial": host.serial.model_copy(update={"gnss": gnss})})
        if self.world.launch_m and mission.navigation.start_m is None:
            navigation = mission.navigation.model_copy(update={"start_m": self.world.launch_m})
            mission = mission.model_copy(update={"navigation": navigation})
        return replace(self, config=VehicleConfig.assemble(mission, host, self.world.launch_m))

    def document(self, *, defaults: bool = True) -> Document:
        """Return the settings as plain data, from which `parse_scenario` makes the same again.

        Without `defaults`, only the keys that were given are included.
        """

        def dump(part: Section) -> Document:
            return part.model_dump(exclude_unset=not defaults, exclude_none=True)

        tables = {"trial": self.trial, "timing": self.timing, "expect": self.expect}
        own = {key: table for key, part in tables.items() if part and (table := dump(part))}
        return in_file_order(dump(self.config.mission) | dump(self.config.host) | dump(self.world) | own)

    def save(self, path: Path) -> None:
        """Write the scenario as one TOML file that needs no other, apart from a terrain grid."""
        path.write_text(tomli_w.dumps(self.document()), encoding="utf-8")


def parse_scenario(document: Document, source: str, folder: Path | None = None) -> Scenario:
    """Validate a scenario document. `source` names it in messages. Files that it names are looked for in `folder`."""
    file = ScenarioFile(document, source, folder)
    mission, host, world, test = file.validate_parts(Mission, HostSettings, World, TrialAndExpectations)
    config = VehicleConfig.assemble(mission, host, world.launch_m)
    scenario = Scenario(config, world, test.expect, test.timing, test.trial)
    with prefix_errors(source, ValueError):
        config.check_wiring()
        config.mission.check_chart_placement(lambda: scenario.grid, origin_is_implied=file.origin_is_implied)
        world.check_against(config.mission)
    return scenario


def load_scenario(name: str | Path, assignments: Iterable[str] = (), overrides: Document | None = None) -> Scenario:
    """Load a scenario file or a built-in, with `KEY=VALUE` assignments and then dotted `overrides` applied."""
    document, folder = read_document(name, parse_overrides(assignments) | (overrides or {}))
    return parse_scenario(document, str(name), folder)


def parse_recorded_scenario(settings: Document, source: str, overrides: Document | None = None) -> Scenario:
    """Validate the settings in a recording's header, with dotted `overrides` applied.

    A vehicle records the bench's tables without validating them. One that is not valid, or that names a file which
    is not here, is left out: it must not make a real dive's recording unreadable.
    """
    changed = apply_overrides(settings, overrides or {})
    with contextlib.suppress(InputError):
        return parse_scenario(changed, source)
    config = parse_config(changed, source)
    usable = {key: value for key, value in settings.items() if key not in BENCH_KEYS}
    for key in filter(settings.__contains__, BENCH_KEYS):
        with contextlib.suppress(InputError):
            parse_scenario(usable | {key: settings[key]}, source)
            usable[key] = settings[key]
    return replace(parse_scenario(apply_overrides(usable, overrides or {}), source), config=config)
