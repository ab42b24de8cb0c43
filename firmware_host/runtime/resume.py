"""Decide whether `run` begins a new dive, or resumes one that a restart interrupted."""

import time
from typing import NamedTuple

from ctrl_core.errors import InputError
from ctrl_core.files.toml import apply_overrides
from firmware_host.configuration.vehicle_config import VehicleConfig, parse_config
from firmware_host.recording.checkpoint import CheckpointWriter, checkpoint_path, load_unfinished_dive


class DiveStart(NamedTuple):
    """The configuration that a dive starts with, the writer of its checkpoints, and a notice for the operator."""

    config: VehicleConfig  # as it stood at the interruption, if the dive is resumed
    checkpoint: CheckpointWriter | None = None  # saves the dive's progress
    notice: str = ""  # says that an unfinished dive was resumed or dropped


def resume_or_begin(config: VehicleConfig, source: str, *, start: bool, resume: bool) -> DiveStart:
    """Return the start of a resumed dive if this mission has an unfinished one, and otherwise of a new dive.

    `start` drops an unfinished dive, and `resume` requires one. `source` names the configuration in messages.
    """
    path = checkpoint_path(config.document())
    saved = load_unfinished_dive(path, time.time())
    if saved is None and resume:
        raise InputError(f"--resume: there is no unfinished dive of {source} under {path.parent}/; use --start")
    if saved is None or start:
        notice = "--start begins a new dive, and drops an unfinished one" if saved else ""
        return DiveStart(config, CheckpointWriter(path, {}), notice)
    config = parse_config(apply_overrides(config.document(), saved), str(path))
    uploaded = {key: value for key, value in saved.items() if not key.startswith(("resume", "navigation."))}
    step = config.mission.layout.legs[saved["resume"]["leg"]].step
    advice = "" if resume else f"; arm and continue, or use --resume. To drop it, remove {path}"
    return DiveStart(
        config, CheckpointWriter(path, uploaded), f"an unfinished dive is taken up at mission.{step}{advice}"
    )
