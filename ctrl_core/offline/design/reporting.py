"""The text and JSON output of `design` and `check`."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from ctrl_core.files.schema import FORMAT, Document
from ctrl_core.offline.design.check import CheckResult
from ctrl_core.offline.design.findings import Finding
from ctrl_core.offline.design.margins import MAX_GAIN_FACTOR, Margins
from ctrl_core.offline.design.theorem1 import DECAY_FRACTION, Theorem1, Theorem1Assumptions
from ctrl_core.offline.design.theorem2 import Theorem2

MAX_PRINTED_STRETCHES = 5  # for each finding; the JSON has them all
GROUP_TITLES = {
    "path": "Path. A failure here means that this path cannot be flown as drawn.",
    "loop": "Loop. A failure here means that this controller is not safe at this speed.",
    "theorem_1": "Theorem 1. A failure here means only that the theorem gives no guarantee.",
    "theorem_2": "Lemma 1 and Theorem 2. A failure here means only that they give no guarantee.",
}


def to_json_types(value: Any) -> Any:
    """Convert a result to JSON's own types, recursively. JSON has no infinity, so a non-finite number becomes None."""
    if dataclasses.is_dataclass(value):
        return to_json_types(vars(value) | ({"holds": value.holds} if isinstance(value, Finding) else {}))
    if hasattr(value, "_asdict"):
        return to_json_types(value._asdict())
    if isinstance(value, dict):
        return {key: to_json_types(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [to_json_types(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def margin_line(margins: Margins) -> str:
    """Return one line of text with a loop's delay, phase and gain margins."""
    if not margins.stable:
        return f"{margins.loop}: unstable"
    gain_up = f"{margins.gain_up:.3g}" + (" or more" if margins.gain_up >= MAX_GAIN_FACTOR else "")
    return (
        f"{margins.loop}: delay {margins.delay_s:.3g} s, phase {margins.phase_deg:.0f}°, "
        f"gain × {margins.gain_down:.2g} to {gain_up}"
    )


def finding_lines(finding: Finding) -> Iterator[str]:
    """Yield a finding's `ok` or `FAIL` line, then the stretches of the path that violate it."""
    yield f"  {'ok  ' if finding.holds else 'FAIL'}  {finding}"
    for stretch in finding.stretches[:MAX_PRINTED_STRETCHES]:
        north, east, depth = stretch.worst_position_m
        yield (
            f"          from {stretch.from_m:.1f} to {stretch.to_m:.1f} m along the path; worst at "
            f"{stretch.worst_at_m:.1f} m (north {north:.1f}, east {east:.1f}, depth {depth:.1f})"
        )
    if (more := len(finding.stretches) - MAX_PRINTED_STRETCHES) > 0:
        yield f"          and in {more} more places"


def check_result_as_json(name: str, result: CheckResult) -> Document:
    """Return what `planesman check --json` prints, for the scenario called `name`."""
    theorems = {"theorem_1": result.theorem_1, "theorem_2": result.theorem_2}
    document: Document = to_json_types(
        {
            "format": FORMAT,
            "scenario": name,
            "passed": result.passed,
            "flyable": result.holds("path", "loop"),
            "message": _verdict(result),
            **vars(result),
            **{key: each and vars(each) | {"guaranteed": each.guaranteed} for key, each in theorems.items()},
        }
    )
    return document


def check_result_as_lines(name: str, result: CheckResult) -> Iterator[str]:
    """Yield the lines that `check` prints: the verdict, then each group's findings and notes."""
    yield f"{'PASSED' if result.passed else 'FAILED'}  {name}: {_verdict(result)}"
    yield f"It is {result.length_m:,.0f} m long, and takes {_format_duration(result.duration_s)} in still water."
    notes = {
        "path": result.notes,
        "loop": [margin_line(result.margins)] if result.margins else [],
        "theorem_1": _theorem_1_notes(result.theorem_1, result.premises)
        if result.theorem_1 and result.premises
        else [],
        "theorem_2": _theorem_2_notes(result.theorem_2) if result.theorem_2 else [],
    }
    for group, findings in result.groups.items():
        if findings:
            yield f"\n{GROUP_TITLES[group]}"
        for finding in findings:
            yield from finding_lines(finding)
        yield from (f"        {note}" for note in notes.get(group, []))
    yield from (f"\n{reason}" for reason in result.skipped)


def _format_duration(duration_s: float) -> str:
    """Format a duration in seconds, minutes, or hours and minutes, according to its size."""
    hours, minutes = divmod(round(duration_s / 60), 60)
    if duration_s < 120:
        return f"{duration_s:.0f} s"
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def _verdict(result: CheckResult) -> str:
    """Return the one-line conclusion of a check, which names its most serious failure."""
    if not result.holds("path"):
        return "this path cannot be flown as drawn"
    if not result.holds("loop"):
        return "the path is within limits, but this controller is not safe at this speed"
    if not result.passed:
        return "the path can be flown, but not every condition of the paper's theorems holds"
    return "the path can be flown" + (", and the theorems' conditions hold" if result.theorem_1 else "")


def _theorem_1_notes(theorem: Theorem1, assumptions: Theorem1Assumptions) -> list[str]:
    """Return the notes printed under Theorem 1's findings: its assumptions, region of attraction and error bounds."""
    lines = [
        f"δω and the speeds, {assumptions.min_speed_mps:.3g} to {assumptions.max_speed_mps:.3g} m/s, "
        "are from a simulated flight with perfect sensors",
        f"with c = {theorem.c:.3g}, c₁ = {theorem.c1_m:.3g} m and δλ = {DECAY_FRACTION}, "
        f"the region of attraction reaches {theorem.region_m:.3g} m or {theorem.region_deg:.3g}°",
    ]
    if not theorem.guaranteed:
        formula = f"; its formula gives {theorem.ultimate_bound_m:.3g} m" if theorem.decay_per_s > 0 else ""
        return [*lines, f"no ultimate bound is guaranteed{formula}"]
    lines.append(f"ultimate bound {theorem.ultimate_bound_m:.3g} m, which tightens to {theorem.tight_bound_m:.3g} m")
    if not theorem.printed_decay.holds:
        lines.append("that rests on the gain condition, which does not need the printed limit on λ")
    return lines


def _theorem_2_notes(theorem: Theorem2) -> list[str]:
    """Return the notes printed under Theorem 2's findings: its assumptions, norm and bounds."""
    assumed = theorem.assumed
    lines = [
        f"assuming ‖f‖ ≤ F ‖x‖ + L₀ with F = {assumed.slope:g} and L₀ = {assumed.bias_radps:.3g} rad/s; "
        f"ρ₀ = {assumed.start_radps:.3g} and Mω = {assumed.command_radps:.3g} rad/s"
    ]
    if math.isfinite(theorem.g_norm):
        lines.append(f"‖G‖ = {theorem.g_norm:.3g}, so the condition holds for any F below {1 / theorem.g_norm:.3g}")
    bounds = f"ρr = {theorem.rho_r_radps:.3g} rad/s and ρur = {theorem.rho_ur_radps:.3g} rad/s"
    return [*lines, bounds if theorem.guaranteed else "no ρr or ρur is guaranteed"]
