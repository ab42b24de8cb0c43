"""Whether a dive came home, and if not, whether it could have."""

from ctrl_core.files.schema import Document
from hil.definitions.scenario import Scenario
from hil.runners.simulation import Simulation
from hil.scoring.checks import losses
from hil.scoring.score import Score


def homecoming(scenario: Scenario, summary: Document, score: Score) -> Document:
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
