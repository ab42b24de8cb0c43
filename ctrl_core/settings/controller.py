"""The `[controller]` table, which is also what a controller file holds. The defaults are the paper's."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Delay, NonNegative, Positive, Section, folder_of, locate, validate
from ctrl_core.files.toml import layer, read_toml

Matrix = Annotated[list[Annotated[list[float], Field(max_length=32)]], Field(max_length=32)]


class Guidance(Section):
    target_gain_per_s: Positive = 1.0  # k_γ
    attitude_gain_per_s: Positive = 0.1  # k_R
    approach_m: Positive = 250.0  # d


class Autopilot(Section):
    """PI gains for pitch and yaw, from rad/s of rate error to degrees of plane."""

    kp_deg_per_radps: Annotated[list[Positive], Field(min_length=2, max_length=2)] = [3000.0, 3000.0]
    ki_deg_per_rad: Annotated[list[NonNegative], Field(min_length=2, max_length=2)] = [50.0, 50.0]


class System(Section):
    """Two inputs and two outputs: a transfer function for pitch and one for yaw, or state-space matrices."""

    numerators: Matrix | None = None
    denominators: Matrix | None = None
    a: Matrix | None = None
    b: Matrix | None = None
    c: Matrix | None = None
    d: Matrix | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if set(self.document()) not in ({"numerators", "denominators"}, set("abc"), set("abcd")):
            raise InputError("give either numerators and denominators, or a, b and c")
        return self


class L1(Section):
    model: System = System(numerators=[[0.1], [0.1]], denominators=[[1, 0.1], [1, 0.1]])  # M(s)
    filter: System = System(  # C(s): 0.1 / ((s + 1)² (s + 0.1)), and 0.01³ / (s + 0.01)³
        numerators=[[0.1], [1e-6]], denominators=[[1, 2.1, 1.2, 0.1], [1, 0.03, 3e-4, 1e-6]]
    )
    q: Matrix | None = None  # of the Lyapunov equation; the identity if left out


class Extended(Section):
    """The extended law. What is left out is scaled from the vehicle."""

    tracking_radps: Positive | None = None
    adaptation_radps: Positive | None = None
    seaway_tracking_radps: Positive | None = None
    seaway_adaptation_radps: Positive | None = None
    lead_s: Delay | None = None  # how far ahead the gains look, to allow for the servos
    wave_filter: bool | None = None
    jam_detection: bool = True


class ControllerSettings(Section):
    preset: Literal["paper", "extended"] = "extended"
    adaptation: bool = True
    period_s: Annotated[float, Field(ge=1e-4, le=1)] | None = None  # Ts
    guidance: Guidance = Guidance()
    autopilot: Autopilot = Autopilot()
    l1: L1 = L1()
    extended: Extended = Extended()

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, given: Any, info: ValidationInfo) -> Any:
        own = {"based_on": given} if isinstance(given, str) else given
        if not isinstance(own, dict) or "based_on" not in own:
            return own
        own = dict(own)
        path = locate(str(own.pop("based_on")), folder_of(info))
        base = read_toml(path)
        base.pop("design", None)  # what `planesman design` found, kept for the reader
        if "based_on" in base:
            raise InputError(f"{path}: based_on: a controller file stands alone; remove the key")
        designed = validate(ControllerSettings, base, str(path)).preset
        if "preset" in base and str(own.get("preset", designed)).lower() != designed:
            raise InputError(f"preset: {path} is for {designed}, not {own['preset']}; set controller.preset={designed}")
        return layer(base, own)
