"""The actions file for QGroundControl, which otherwise gives a generic vehicle no buttons that work."""

import json

from ctrl_core.files.schema import FORMAT
from firmware_host.devices.mavlink import dialect

ACTIONS_FILE = "planesman-actions.json"
# The label, description and MAVLink command of each button.
_BUTTONS = (
    ("Start", "Start the mission, or resume it", dialect.MAV_CMD_MISSION_START),
    ("Hold", "Stay near here, at this depth", dialect.MAV_CMD_NAV_LOITER_UNLIM),
    ("Surface", "Come up now", dialect.MAV_CMD_NAV_LAND),
)


def render_actions() -> str:
    """Return the JSON text of the file that adds Start, Hold and Surface buttons to QGroundControl."""
    entries = [{"label": label, "description": text, "mavCmd": command} for label, text, command in _BUTTONS]
    return (
        json.dumps({"version": 1, "fileType": "MavlinkActions", "format": FORMAT, "actions": entries}, indent=2) + "\n"
    )
