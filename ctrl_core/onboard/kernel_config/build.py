"""Builds the kernel's configuration from a mission."""

import math

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.kernel.binding import KernelConfig, ffi, lib
from ctrl_core.kernel.structs import fill
from ctrl_core.onboard.kernel_config.extended import extended_fields
from ctrl_core.onboard.kernel_config.failsafes import supervisor_fields
from ctrl_core.onboard.kernel_config.l1 import design_l1
from ctrl_core.onboard.kernel_config.mission import mission_table
from ctrl_core.onboard.kernel_config.navigation import navigation_fields
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.hydrodynamics import Hydrodynamics, hydrodynamics
from ctrl_core.vehicles.linear import linear_model, plane_mix
from ctrl_core.vehicles.scale import awash_m, time_scale

# These are the BB2's, and are scaled for other vehicles.
MIN_FLOW_SPEED_MPS = 0.2  # below this, guidance takes the direction of travel to lean towards the bow
BLEND_S = 4.0  # how long the plane commands are blended over a change of mode or gain


def build_kernel_config(
    mission: Mission, *, start_when_ready: bool = False, external_autopilot: bool = False
) -> KernelConfig:
    """Design the controller for a mission, and return all that the kernel needs to fly it.

    Args:
        mission: The vehicle, its path and its settings.
        start_when_ready: The vehicle arms and starts by itself, once its checks pass.
        external_autopilot: Another controller turns the rate reference into plane angles.
    """
    model = hydrodynamics(mission.vehicle)
    config = ffi.new("pm_config *")
    fill(
        config,
        {
            "vehicle": _vehicle_fields(mission),
            "navigation": navigation_fields(mission, model, linear_model(model)),
            "supervisor": supervisor_fields(mission) | {"start_when_ready": start_when_ready},
            "guidance": _guidance_fields(mission),
            "control": {"adaptation": mission.controller.adaptation},
            "allocation": _allocation_fields(mission),
        },
    )
    if mission.controller.preset == "paper":
        fill(config.control, {"law": lib.PM_LAW_PAPER, "paper": _paper_fields(mission, model, external_autopilot)})
    else:
        law, reallocation = extended_fields(mission)
        fill(config.control, {"law": lib.PM_LAW_EXTENDED, "extended": law})
        fill(config.allocation, reallocation)
    return KernelConfig(bytes(ffi.buffer(config)), mission_table(mission))


def _vehicle_fields(mission: Mission) -> Document:
    """Return the fields of `pm_vehicle`."""
    vehicle = mission.vehicle
    return {
        "period_s": mission.period_s,
        "speed_mps": mission.speed_mps,
        "length_m": vehicle.length_m,
        "turn_radius_m": vehicle.limits.min_turn_radius_m,
        # A little below where the hull breaks the surface, so that the propeller stops first.
        "surface_depth_m": vehicle.surface_depth_m + awash_m(vehicle),
        "awash_m": awash_m(vehicle),
        "propeller_rev_per_m": vehicle.propeller.rev_per_m,
        "propeller_max_rps": vehicle.propeller.max_rps,
        "plane_count": len(vehicle.planes),
    }


def _guidance_fields(mission: Mission) -> Document:
    """Return the fields of `pm_guidance_config`."""
    gains, resume = mission.controller.guidance, mission.resume
    steepest = math.tan(math.radians(mission.vehicle.limits.max_path_pitch_deg))
    return {
        "target_gain": gains.target_gain_per_s,
        "attitude_gain": gains.attitude_gain_per_s,
        "approach_m": gains.approach_m,
        "min_speed_mps": MIN_FLOW_SPEED_MPS * time_scale(mission.vehicle),
        "max_slope": steepest / 2,
        "escape_slope": steepest,
        "first_leg": resume.leg if resume else 0,
        "first_progress_m": resume.progress_m if resume else 0,
    }


def _paper_fields(mission: Mission, model: Hydrodynamics, external_autopilot: bool) -> Document:
    """Return the fields of `pm_paper_config`."""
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


def _allocation_fields(mission: Mission) -> Document:
    """Return the fields of `pm_allocation_config` that every law needs."""
    planes = mission.vehicle.planes
    return {
        "limit_rad": np.radians([plane.limit_deg for plane in planes]),
        "step_rad": np.radians([plane.rate_degps for plane in planes]) * mission.period_s,
        "blend_s": BLEND_S * time_scale(mission.vehicle),
    }
