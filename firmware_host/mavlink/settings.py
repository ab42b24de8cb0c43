"""The `[mavlink]` table."""

from ctrl_core.files.schema import Section


class MavlinkSettings(Section):
    port: str | None = None
    baud: int = 921600
