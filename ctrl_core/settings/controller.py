"""The `[controller]` table, which is also what a controller file holds. The defaults are the paper's."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Delay, NonNegative, Positive, Section, document_folder, locate_file, validate
from ctrl_core.files.toml import merge_documents, read_toml

Matrix = Annotated[list[Annotated[list[float], Field(max_length=32)]], Field(max_length=32)]


class Guidance(Section):
    """The `[controller.guidance]` table: the gains of the path-following law."""

    target_gain_per_s: Positive = 1.0  # k_γ
    attitude_gain_per_s: Positive = 0.1  # k_R
    approach_m: Positive = 250.0  # d


class Autopilot(Section):
    """The `[controller.autopilot]` table: PI gains for pitch and yaw, from rate error to plane angle."""

    kp_deg_per_radps: Annotated[list[Positive], Field(min_length=2, max_length=2)] = [3000.0, 3000.0]
    ki_deg_per_rad: Annotated[list[NonNegative], Field(min_length=2, max_length=2)] = [50.0, 50.0]


class System(Section):
    """A linear system with two inputs and two outputs.

    It is given as one transfer function for pitch and one for yaw, or as state-space matrices.
    """

    numerators: Matrix | None = None
    denominators: Matrix | None = None
    a: Matrix | None = None
    b: Matrix | None = None
    c: Matrix | None = None
    d: Matrix | None = None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        """Require either transfer functions or state-space matrices, and not both."""
        if set(self.document()) not in ({"numerators", "denominators"}, set("abc"), set("abcd")):
            raise InputError("give either numerators and denominators, or a, b and c")
        return self


class L1(Section):
    """The `[controller.l1]` table: the desired model and the low-pass filter of the L1 adaptive law."""

    model: System = System(numerators=[[0.1], [0.1]], denominators=[[1, 0.1], [1, 0.1]])  # M(s)
    filter: System = System(  # C(s): 0.1 / ((s + 1)² (s + 0.1)), and 0.01³ / (s + 0.01)³
        numerators=[[0.1], [1e-6]], denominators=[[1, 2.1, 1.2, 0.1], [1, 0.03, 3e-4, 1e-6]]
    )
    q: Matrix | None = None  # Q in the Lyapunov equation; the identity if left out


class Extended(Section):
    """The `[controller.extended]` table: the extended law's tuning. Missing values are scaled from the vehicle."""

    tracking_radps: Positive | None = None
    adaptation_radps: Positive | None = None
    seaway_tracking_radps: Positive | None = None
    seaway_adaptation_radps: Positive | None = None
    lead_s: Delay | None = None  # how far ahead the gains look, to allow for the servos
    wave_filter: bool | None = None
    jam_detection: bool = True


class ControllerSettings(Section):
    """The `[controller]` table: the choice of control law, its period and its gains."""

    preset: Literal["paper", "extended"] = "extended"
    adaptation: bool = True
    period_s: Annotated[float, Field(ge=1e-4, le=1)] | None = None  # the sample period, Ts
    guidance: Guidance = Guidance()
    autopilot: Autopilot = Autopilot()
    l1: L1 = L1()
    extended: Extended = Extended()

    @model_validator(mode="before")
    @classmethod
    def _merge_base_file(cls, given: Any, info: ValidationInfo) -> Any:
        """Return the table merged over the controller file that its `based_on` key names, if it names one."""
        table = {"based_on": given} if isinstance(given, str) else given
        if not isinstance(table, dict) or "based_on" not in table:
            return table
        table = dict(table)
        path = locate_file(str(table.pop("based_on")), document_folder(info))
        base = read_toml(path)
        base.pop("design", None)  # the results of `planesman design`, which are only for people to read
        if "based_on" in base:
            raise InputError(f"{path}: based_on: a controller file stands alone; remove the key")
        base_preset = validate(ControllerSettings, base, str(path)).preset
        if "preset" in base and str(table.get("preset", base_preset)).lower() != base_preset:
            raise InputError(
                f"preset: {path} is for {base_preset}, not {table['preset']}; set controller.preset={base_preset}"
            )
        return merge_documents(base, table)
