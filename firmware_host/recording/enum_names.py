"""The names of the mode, hazard and reason numbers in a tick.

Each recording stores its own names, because the kernel's numbering may change.
"""

from typing import NamedTuple, Self

from ctrl_core.files.schema import Document
from ctrl_core.kernel.binding import HAZARDS, MODES, REASONS

CURRENT: Document = {"modes": MODES, "hazards": HAZARDS, "reasons": {name: n for n, name in REASONS.items()}}

# The first release did not store its names in recordings.
_FIRST_RELEASE_HAZARDS = (
    *(f"{sensor}_{fault}" for sensor in ("imu", "dvl", "depth") for fault in ("stale", "invalid", "frozen")),
    *("non_finite", "actuator_link", "leak", "overruns", "coasting", "uncertainty", "too_deep", "too_shallow"),
    *("altitude", "pitch", "fence", "cross_track", "too_slow", "mission_time", "plane_jammed"),
)
_FIRST_RELEASE: Document = {
    "modes": ("disarmed", "follow", "hold", "surface", "stop"),
    "hazards": _FIRST_RELEASE_HAZARDS,
    "reasons": {name: number for number, name in enumerate(_FIRST_RELEASE_HAZARDS)}
    | {"power_on": 32, "operator": 33, "checks_passed": 34, "end_of_path": 35, "surfaced": 36},
}


class EnumNames(NamedTuple):
    """One recording's names for its modes, its hazards and its reasons for changing mode."""

    modes: list[str]
    hazards: list[str]  # by bit
    reasons: dict[int, str]

    @classmethod
    def from_header(cls, header: Document) -> Self:
        """Return the names stored in a recording's header, or the first release's if it has none."""
        names = header.get("names", _FIRST_RELEASE)
        return cls(list(names["modes"]), list(names["hazards"]), {n: name for name, n in names["reasons"].items()})

    def describe_hazards(self, bits: int) -> str:
        """Return the names of the hazards whose bits are set, separated by spaces."""
        return " ".join(name for bit, name in enumerate(self.hazards) if bits >> bit & 1)
