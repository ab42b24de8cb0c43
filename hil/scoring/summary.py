"""The types of a run's summary, as `summary.json` stores it, and of its sections and checks.

The keys are released, so they must not change. A key marked "from format 2" is in every summary that this release
writes. It is `NotRequired` because `report` also reads summaries of format 1.
"""

from typing import Literal, NotRequired, TypedDict

from ctrl_core.onboard.events import Event

CheckValue = float | bool | str | None


class Check(TypedDict):
    """One condition that a run must meet, and whether it did."""

    name: str
    value: CheckValue  # what the run gave; None if it gave nothing to judge
    wanted: int | bool | str  # the expected value, or the limit in words, such as "at most 2"
    passed: bool


class Tracking(TypedDict):
    """How closely the vehicle followed its path. Errors are measured only once the path is joined."""

    overshoot_m: float  # past the path's final depth; 0 for a path that ends as deep as it starts
    max_cross_track_m: float  # of the true position from the path
    rms_cross_track_m: float
    max_control_error_m: float  # of the estimated position from the path, so without the navigation error
    rms_control_error_m: float
    min_depth_m: float  # on the path, holding, or rising until the controller first stops
    max_depth_m: float  # over the whole run
    min_altitude_m: float | None  # None if there was never a floor below
    distance_m: float  # travelled in mode follow
    rms_altitude_error_m: NotRequired[float | None]  # None if no altitude was kept; from format 2
    # The mean speed along the path in the slowest time window, or None if the run was too short; from format 2.
    least_headway_mps: NotRequired[float | None]
    sunk_m: NotRequired[float]  # the final depth below the path if still descending, or else 0; from format 2


class Navigation(TypedDict):
    """The error of the estimated position against the true one, in mode follow."""

    max_horizontal_error_m: float
    rms_horizontal_error_m: NotRequired[float]  # from format 2
    max_depth_error_m: float
    drift_percent: float  # the last horizontal error, as a share of the distance travelled
    mean_stated_m: NotRequired[float]  # the mean 95 % position-error radius; from format 2
    within_stated_percent: NotRequired[float]  # the share of ticks with the truth inside that radius; from format 2


class Fins(TypedDict):
    """How much the planes moved."""

    travel_deg: float  # summed over all the planes
    mean_rate_degps: float  # averaged over the planes and over time
    busiest_rate_degps: NotRequired[list[float]]  # each plane's mean rate in its busiest time window; from format 2
    max_deg: float  # the largest angle of any plane


class Recovery(TypedDict):
    """The state in which the vehicle came to rest, after a whole dive or a failsafe."""

    state: Literal["afloat", "submerged", "grounded"]
    under_power: bool  # whether the propeller was still turning
    aborted: bool  # whether the abort device had fired
    time_s: float  # when it was finally afloat with the propeller stopped; or else the end of the run
    max_depth_m: float  # over the whole run
    distance_m: float  # the farthest that it went, under power, from both the path and the launch position


class TrialMetrics(TypedDict, total=False):
    """The results of a manoeuvring trial. A zigzag has the first two keys, and a turn those that it reached."""

    peaks_deg: list[float]  # each extreme of the heading change or of the pitch
    peak_times_s: list[float]
    advance_m: float  # the distance run along the first heading, after turning 90°
    tactical_diameter_m: float  # the distance across the first heading, after turning 180°


class Percentiles(TypedDict):
    """The distribution of a duration, in microseconds. Every value is None if there were no samples."""

    p50: float | None
    p99: float | None
    p999: float | None  # the 99.9th percentile
    max: float | None


class LoopTiming(TypedDict):
    """The timing of the controller's loop after launch, in wall-clock time."""

    pace: float | Literal["lockstep"]  # simulated seconds per wall-clock second
    ticks: int
    deadline_misses: int
    jitter_us: Percentiles  # how far the time between ticks is from the period
    compute_us: Percentiles  # from the wake-up until the command is written
    latency_us: Percentiles  # from the plant writing an IMU packet until it reads the next command


class Shutdown(TypedDict):
    """The state of the actuators after the controller had gone."""

    centred_by: Literal["controller", "time-out"] | None  # what centred the planes; None if nothing did
    planes_deg: list[float]
    propeller_rps: float


class StepResult(TypedDict):
    """When one step of the mission was flown, and whether it was completed."""

    do: str  # the kind of step, as the mission names it
    completed: bool
    start_s: float | None  # None if the step was never reached
    end_s: float | None  # the end of the run, if the step was cut short


class FlightMetrics(TypedDict):
    """The part of a summary that is measured from the plant's true state."""

    end_m: NotRequired[list[float]]  # the true north, east and depth at the end; from format 2
    tracking: Tracking
    navigation: Navigation
    fins: Fins
    recovery: NotRequired[Recovery]  # only if the run went on until the vehicle came to rest
    trial: NotRequired[TrialMetrics]  # only for a manoeuvring trial


class RunMetrics(FlightMetrics):
    """The metrics that every run has: those of the flight, and its length."""

    sim_time_s: float  # since launch
    wall_time_s: float


class RunDetails(TypedDict, total=False):
    """The keys that depend on how a run was flown and stored. Only a run on the bench has the first four."""

    link: str  # the kind of link between the controller and the plant
    timing: LoopTiming
    actuator_timeouts_s: list[float]  # each time at which the actuators timed out for lack of commands
    shutdown: Shutdown | None  # None if the plant's process died
    folder: str  # where the results are; added when the summary is saved


class Summary(RunMetrics, RunDetails):
    """A run's verdict, with the metrics, checks and events that it rests on."""

    format: int  # of the stored files
    version: str  # the release that flew the run
    scenario: str  # its name
    preset: str  # the control law
    adaptation: bool  # whether L1 adaptation was on
    passed: bool  # whether every check passed
    message: str  # the outcome and the first failsafes, in words
    outcome: str  # how the run ended, such as "completed" or "grounded"
    mode: str  # the controller's, at the end
    steps: NotRequired[list[StepResult]]  # empty for a trial; from format 2
    checks: list[Check]
    notes: list[str]  # remarks on the mission, and what the scenario asked for that the run did not test
    events: list[Event]
