"""Whether a dive came home, and if not, whether it could have."""

from typing import TypedDict

from hil.definitions.scenario import Scenario
from hil.runners.simulation import Simulation
from hil.scoring.checks import losses
from hil.scoring.score import Score
from hil.scoring.summary import Summary


class Homecoming(TypedDict):
    """The columns of a campaign's row that say whether the vehicle was recovered."""

    lost: str  # each way in which it was lost; empty if it was not
    hopeless: bool  # whether it was lost, and would have been even with an abort at the instant of the first fault
    cut_short: bool  # whether the mission was left unfinished
    needless_abort: bool  # whether the abort device fired on a vehicle that was rising without it


def homecoming(scenario: Scenario, summary: Summary, score: Score) -> Homecoming:
    """Return whether the vehicle was recovered, from a summary that has a `recovery`."""
    lost = losses(summary["recovery"], scenario.config.mission.vehicle)
    return {
        "lost": ", ".join(lost),
        "hopeless": bool(lost) and is_hopeless(scenario),
        "cut_short": summary["outcome"] != "completed",
        "needless_abort": bool(score.c.recovery.fired_rising),
    }


def is_hopeless(scenario: Scenario) -> bool:
    """It is lost even to an oracle, who stops the propeller and fires the abort at the instant of the first fault."""
    if not scenario.world.faults:
        return False
    oracle = Simulation(scenario, abort_at_s=min(fault.at_s for fault in scenario.world.faults))
    return bool(losses(oracle.run()["recovery"], scenario.config.mission.vehicle))
