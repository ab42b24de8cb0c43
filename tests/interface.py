"""What users can depend on, as sets of names. A release's sets are stored with its files, in tests/formats."""

import importlib
import math
import typing

import typer
from flying import scenario
from pydantic import BaseModel

from ctrl_core import Controller, InputError, Path
from ctrl_core.kernel.binding import HAZARDS, MODES
from ctrl_core.settings.mission import Mission
from firmware_host.configuration.host import HostSettings
from firmware_host.devices import messages
from firmware_host.devices.table import DEVICES
from firmware_host.ground import modes
from firmware_host.ground.parameters import adjustable_parameters
from hil.definitions.campaign import Campaign
from hil.definitions.scenario import TrialAndExpectations
from planesman.cli.main import COMMANDS
from sim_plant.world.world import World

SCENARIO_PARTS = (Mission, HostSettings, World, TrialAndExpectations)


def declared():
    kinds = (messages.Imu, messages.Dvl, messages.Depth)
    return {
        "commands and flags": set(_flags()),
        "scenario keys": {key for part in SCENARIO_PARTS for key in _file_keys(part, "")},
        "campaign file keys": set(_file_keys(Campaign, "")),
        "decode formats": set(DEVICES),
        "decode fields": {f"{kind.__name__.lower()}.{field}" for kind in kinds for field in kind._fields},
        "station parameters": {parameter.name for parameter in adjustable_parameters(scenario().config)},
        "station modes": {f"{name} = {mode.px4 >> 16 & 0xFF}.{mode.px4 >> 24}" for name, mode in modes.MODES.items()},
        "modes": {f"{name} = {number}" for number, name in enumerate(MODES)},
        "hazards": set(HAZARDS),
    }


def keys_of(document, prefix=""):
    """The dotted keys of a JSON document. Events are left out: which there are depends on the run."""
    if isinstance(document, list):
        return set().union(*(keys_of(entry, prefix) for entry in document))
    found = set()
    for key, value in document.items() if isinstance(document, dict) else ():
        found |= {prefix + key} | (set() if key == "events" else keys_of(value, f"{prefix}{key}."))
    return found


def scripted_answers():
    """A user's script: the four public names, with the paper's law, told of a weaving flight."""
    path = Path([[(0, 0, 50), (600, 0, 50), (1200, 35, 15), (1800, 35, 15)]])
    controller = Controller(path, speed_mps=2.0, vehicle="bb2", settings={"preset": "paper"})
    answers = [path.length_m, controller.period_s, *(float(x) for part in path.sample(700.0) for x in part[0])]
    for tick in range(2000):
        time_s = tick * controller.period_s
        yaw = 0.01 * math.sin(time_s / 9)
        command = controller.step(
            position_m=(2 * time_s, math.sin(time_s / 20), 50 + 0.3 * math.cos(time_s / 15)),
            attitude=(math.cos(yaw / 2), 0, 0, math.sin(yaw / 2)),
            velocity_mps=(2, math.cos(time_s / 20) / 20, -0.02 * math.sin(time_s / 15)),
            rate_radps=(0, 0.0005 * math.sin(time_s / 7), 0.01 * math.cos(time_s / 9) / 9),
        )
        if tick % 400 == 399:
            planes_rad, propeller_rps, progress_m, cross_track_m, finished = command
            answers += [*planes_rad, propeller_rps, progress_m, *cross_track_m, float(finished)]
    try:
        controller.step((0, 0, math.nan), (1, 0, 0, 0), (2, 0, 0), (0, 0, 0))
    except InputError:
        return answers
    raise AssertionError("a NaN was taken")


def _flags():
    for name in COMMANDS:
        app = typer.Typer(add_completion=False)
        app.command(name)(importlib.import_module(f"planesman.cli.commands.{name}").command)
        parameters = [each for each in typer.main.get_command(app).params if not getattr(each, "hidden", False)]
        flags = [flag for each in parameters for flag in (*each.opts, *each.secondary_opts) if flag.startswith("-")]
        yield from (name, *(f"{name} {flag}" for flag in flags))


def _file_keys(annotation, key):
    """Each dotted key, and each word that a key can be set to."""
    if typing.get_origin(annotation) is typing.Literal:
        yield from (f"{key} = {choice}" for choice in typing.get_args(annotation))
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            inner = f"{key}.{name}".lstrip(".")
            yield from (inner, *_file_keys(field.annotation, inner))
    else:
        for argument in typing.get_args(annotation):
            yield from _file_keys(argument, key)
