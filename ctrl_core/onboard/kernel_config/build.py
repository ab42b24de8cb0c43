"""Turns a mission into the bytes that the kernel runs on."""

import math

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.kernel.binding import Image, ffi
from ctrl_core.kernel.structs import fill
from ctrl_core.onboard.kernel_config.extended import extended_fields
from ctrl_core.onboard.kernel_config.failsafes import failsafe_fields
from ctrl_core.onboard.kernel_config.l1 import design_l1
from ctrl_core.onboard.kernel_config.mission import mission_table
from ctrl_core.onboard.kernel_config.navigation import navigation_fields
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.hydrodynamics import Hydrodynamics, hydrodynamics
from ctrl_core.vehicles.linear import linear_model, plane_mix
from ctrl_core.vehicles.scale import time_scale

# On the BB2; scaled for other vehicles.
MIN_FLOW_SPEED_MPS = 0.2
FADE_S = 4.0

LONGEST_RIDER_M = 10.0  # a tenth of an ocean wave


def build_image(mission: Mission, *, start_when_ready: bool = False, external_autopilot: bool = False) -> Image:
    """`external_autopilot` says that another controller turns the rate reference into plane angles."""
    vehicle, law, scale = mission.vehicle, mission.controller, time_scale(mission.vehicle)
    model = hydrodynamics(vehicle)
    config = ffi.new("pm_config *")
    fill(
        config,
        {
            "period_s": mission.period_s,
            "speed_mps": mission.speed_mps,
            "extended": law.preset == "extended",
            "adaptation": law.adaptation,
            "guidance": {
                "target_gain": law.guidance.target_gain_per_s,
                "attitude_gain": law.guidance.attitude_gain_per_s,
                "approach_m": law.guidance.approach_m,
                "min_speed_mps": MIN_FLOW_SPEED_MPS * scale,
                "max_slope": math.tan(math.radians(vehicle.limits.max_path_pitch_deg)) / 2,
                "escape_slope": math.tan(math.radians(vehicle.limits.max_path_pitch_deg)),
                "rides_waves": vehicle.length_m < LONGEST_RIDER_M,
                "length_m": vehicle.length_m,
                "turn_radius_m": vehicle.limits.min_turn_radius_m,
            },
            "planes": {
                "count": len(vehicle.planes),
                "limit_rad": np.radians([plane.limit_deg for plane in vehicle.planes]),
                "step_rad": np.radians([plane.rate_degps for plane in vehicle.planes]) * mission.period_s,
                "fade_s": FADE_S * scale,
                "propeller_rev_per_m": vehicle.propeller.rev_per_m,
                "propeller_max_rps": vehicle.propeller.max_rps,
            },
            "navigation": navigation_fields(mission, model, linear_model(model)),
            "failsafes": failsafe_fields(mission) | {"start_when_ready": start_when_ready},
        },
    )
    if resume := mission.resume:
        fill(config.resume, resume.document() | {"launched": resume.launch_m is not None})
    if law.preset == "paper":
        fill(config, _paper_fields(mission, model, external_autopilot))
    else:
        fill(config.schedule, extended_fields(mission))
    return Image(bytes(ffi.buffer(config)), mission_table(mission))


def _paper_fields(mission: Mission, model: Hydrodynamics, external_autopilot: bool) -> Document:
    l1 = design_l1(mission.controller.l1, mission.period_s)
    gains, mix = mission.controller.autopilot, plane_mix(model)
    return {
        "l1": {"model_states": len(l1.model_a), "filter_states": len(l1.filter_a), **vars(l1)},
        "autopilot": {
            "proportional": np.radians(gains.kp_deg_per_radps),
            "integral": np.radians(gains.ki_deg_per_rad),
            "mix": mix,
            "unmix": np.linalg.pinv(mix),
            "external": external_autopilot,
        },
    }
