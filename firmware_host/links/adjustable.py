"""The settings that an operator may change while the loop runs."""

# From each parameter's name at a ground station to the field that an order names. Orders are recorded, so the
# fields' names are fixed, wherever the kernel keeps them.
ADJUSTABLE_PARAMETERS = {
    "SPEED_MPS": "speed_mps",
    "ADAPTATION": "adaptation",
    "GUID_TARGET_GAIN": "guidance.target_gain",
    "GUID_ATT_GAIN": "guidance.attitude_gain",
    "GUID_APPROACH_M": "guidance.approach_m",
    "PITCH_KP": "autopilot.proportional.0",
    "PITCH_KI": "autopilot.integral.0",
    "YAW_KP": "autopilot.proportional.1",
    "YAW_KI": "autopilot.integral.1",
    "FS_MAX_DEPTH_M": "failsafes.max_depth_m",
    "FS_MIN_DEPTH_M": "failsafes.min_depth_m",
    "FS_MIN_ALT_M": "failsafes.min_altitude_m",
    "FS_MAX_XTRACK_M": "failsafes.max_cross_track_m",
    "FS_MAX_TIME_S": "failsafes.max_mission_s",
}
# From the first part of a field's name to its place in the kernel's `pm_config`.
CONFIG_PATHS = {
    "speed_mps": ("vehicle", "speed_mps"),
    "adaptation": ("control", "adaptation"),
    "guidance": ("guidance",),
    "autopilot": ("control", "paper", "autopilot"),
    "failsafes": ("supervisor",),
}
# The failsafe limits that may be derived from a mission, and so are sent with each new mission.
MISSION_DERIVED_LIMITS = ("max_depth_m", "min_altitude_m", "max_uncertainty_m", "min_speed_mps", "max_mission_s")
