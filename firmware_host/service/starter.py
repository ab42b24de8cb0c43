"""Fill in the templates of the starter configuration and the systemd unit."""

import json
import re
import sys
from pathlib import Path
from string import Template

from ctrl_core.errors import InputError
from ctrl_core.settings.limits import MIN_DEPTH_MARGIN_M
from ctrl_core.vehicles.description import load_vehicle
from ctrl_core.vehicles.scale import cruising_speed, shallow_depth_m

_ABORT_LINE = "abort = {{ channel = {}, safe_us = 1500, fire_us = 2000 }} # a drop weight; remove it if you have none"
_TEMPLATE_FOLDER = Path(__file__).parent
CONFIGURATION_FILE = "planesman.toml"
UNIT_FILE = "planesman.service"


def render_configuration(vehicle_name: str, link: str) -> str:
    """Return the TOML text of a starter configuration, with its speed, depths and distances scaled to the vehicle.

    `vehicle_name` is a built-in name or a vehicle file, and `link` is "serial" or "mavlink".
    """
    vehicle = load_vehicle(vehicle_name)
    length_m, speed = vehicle.length_m, cruising_speed(vehicle)
    depth_m = shallow_depth_m(vehicle)
    scaled_values = {
        "speed": speed,
        "depth": depth_m,
        "max_depth": depth_m + max(length_m / 2, MIN_DEPTH_MARGIN_M),
        "run": 50 * length_m,
        "altitude": 3 * vehicle.keel_m + 1,
    }
    plane_line = "    {{ channel = {}, trim_us = 1500, range_us = 490, reverse = false }}, # {}"
    planes = (plane_line.format(channel, " ".join(plane.name.split())) for channel, plane in enumerate(vehicle.planes))
    vehicle_reference = str(Path(vehicle_name).resolve()) if Path(vehicle_name).is_file() else vehicle_name
    return Template((_TEMPLATE_FOLDER / "starter.toml").read_text(encoding="utf-8")).substitute(
        {name: f"{value:.1f}" for name, value in scaled_values.items()},
        vehicle=json.dumps(vehicle_reference, ensure_ascii=False),
        link=link,
        abort=("" if vehicle.abort else "# ") + _ABORT_LINE.format(len(vehicle.planes) + 1),
        timeout=1.0,
        planes="\n".join(planes),
        propeller=len(vehicle.planes),
    )


def _quote_for_systemd(word: str) -> str:
    """Return `word` quoted and escaped, so that systemd reads it as one argument and expands nothing in it."""
    return json.dumps(word, ensure_ascii=False).replace("%", "%%").replace("$", "$$")


def render_unit(configuration_path: Path, user: str) -> str:
    """Return the text of a systemd unit that runs this configuration as `user`, who must not be root."""
    if user == "root" or not re.fullmatch(r"[a-z_][a-z0-9_-]{0,31}", user):
        raise InputError(f"--user {user}: name an unprivileged account, such as planesman")
    command = [sys.executable, "-P", "-m", "planesman", "run", str(configuration_path.resolve())]
    return Template((_TEMPLATE_FOLDER / UNIT_FILE).read_text(encoding="utf-8")).substitute(
        command=" ".join(map(_quote_for_systemd, command)), user=user
    )
