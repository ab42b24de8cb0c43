"""The `[ground_station]` table."""

from ctrl_core.files.schema import Section


class GroundSettings(Section):
    listen: str = "127.0.0.1:14550"
