"""Decides whether a dive lost its vehicle and, if so, whether an immediate abort would have saved it."""

from typing import TypedDict

from hil.definitions.scenario import Scenario
from hil.runners.simulation import Simulation
from hil.scoring.checks import loss_reasons
from hil.scoring.score import Score
from hil.scoring.summary import Summary


class LossAssessment(TypedDict):
    """The columns of a campaign's row that say whether the vehicle was recovered."""

    lost: str  # each reason for which it counts as lost; empty if it was not
    hopeless: bool  # whether it was lost, and would have been even with an abort at the instant of the first fault
    cut_short: bool  # whether the mission was left unfinished
    needless_abort: bool  # whether the abort device fired on a vehicle that was rising without it


def assess_loss(scenario: Scenario, summary: Summary, score: Score) -> LossAssessment:
    """Return whether the vehicle was lost, and whether that was avoidable, from a summary that has a `recovery`."""
    lost = loss_reasons(summary["recovery"], scenario.config.mission.vehicle)
    return {
        "lost": ", ".join(lost),
        "hopeless": bool(lost) and is_hopeless(scenario),
        "cut_short": summary["outcome"] != "completed",
        "needless_abort": bool(score.c.recovery.aborted_while_rising),
    }


def is_hopeless(scenario: Scenario) -> bool:
    """Return whether the vehicle is lost even if the abort is ordered at the instant of the first fault.

    The scenario is simulated again with that order, which stops the propeller and fires the abort device. A scenario
    with no faults is never hopeless.
    """
    if not scenario.world.faults:
        return False
    immediate_abort = Simulation(scenario, abort_at_s=min(fault.at_s for fault in scenario.world.faults))
    return bool(loss_reasons(immediate_abort.run()["recovery"], scenario.config.mission.vehicle))
