"""Fills in the starter configuration and the systemd unit."""

import json
import re
import sys
from pathlib import Path
from string import Template

from ctrl_core.errors import InputError
from ctrl_core.settings.limits import MIN_DEPTH_MARGIN_M
from ctrl_core.vehicles.description import load_vehicle
from ctrl_core.vehicles.scale import cruising_speed, shallow_depth_m

ABORT = "abort = {{ channel = {}, safe_us = 1500, fire_us = 2000 }} # a drop weight; remove it if you have none"
HERE = Path(__file__).parent
CONFIGURATION, UNIT = "planesman.toml", "planesman.service"


def configuration(vehicle_name: str, link: str) -> str:
    """Its figures are scaled to the vehicle, as a place to start from."""
    vehicle = load_vehicle(vehicle_name)
    length_m, speed = vehicle.length_m, cruising_speed(vehicle)
    depth_m = shallow_depth_m(vehicle)
    figures = {
        "speed": speed,
        "depth": depth_m,
        "max_depth": depth_m + max(length_m / 2, MIN_DEPTH_MARGIN_M),
        "run": 50 * length_m,
        "altitude": 3 * vehicle.keel_m + 1,
    }
    line = "    {{ channel = {}, trim_us = 1500, range_us = 490, reverse = false }}, # {}"
    planes = (line.format(channel, " ".join(plane.name.split())) for channel, plane in enumerate(vehicle.planes))
    named = str(Path(vehicle_name).resolve()) if Path(vehicle_name).is_file() else vehicle_name
    return Template((HERE / "starter.toml").read_text(encoding="utf-8")).substitute(
        {name: f"{value:.1f}" for name, value in figures.items()},
        vehicle=json.dumps(named, ensure_ascii=False),
        link=link,
        abort=("" if vehicle.abort else "# ") + ABORT.format(len(vehicle.planes) + 1),
        timeout=1.0,
        planes="\n".join(planes),
        propeller=len(vehicle.planes),
    )


def _quoted(word: str) -> str:
    """As one word to systemd, with nothing in it expanded."""
    return json.dumps(word, ensure_ascii=False).replace("%", "%%").replace("$", "$$")


def unit(configuration_path: Path, user: str) -> str:
    if user == "root" or not re.fullmatch(r"[a-z_][a-z0-9_-]{0,31}", user):
        raise InputError(f"--user {user}: name an unprivileged account, such as planesman")
    command = [sys.executable, "-P", "-m", "planesman", "run", str(configuration_path.resolve())]
    return Template((HERE / UNIT).read_text(encoding="utf-8")).substitute(
        command=" ".join(map(_quoted, command)), user=user
    )
