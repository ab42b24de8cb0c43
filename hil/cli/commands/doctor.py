"""planesman doctor"""

import contextlib
import json
import sys
from typing import Annotated

import typer

from ctrl_core.errors import InputError
from ctrl_core.files.schema import FORMAT
from firmware_host.doctor.dockside import Dock
from firmware_host.doctor.findings import Finding
from firmware_host.doctor.machine import Probe, check_machine
from firmware_host.doctor.wiring import check_wiring
from firmware_host.runtime.prepare import port_specs, prepare_flight
from firmware_host.runtime.wires import PortSpec
from hil.cli import options
from hil.describing.scenario import Scenario

CONSENT = "move planes"


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _move_planes(scenario: Scenario, spec: PortSpec, findings: list[Finding]) -> Finding:
    if not all(finding.passed for finding in findings if finding.name.startswith(("servos", "mavlink", "autopilot"))):
        return Finding("planes", False, "not moved, because the actuators failed a check", "put that right first")
    _say(f"Each plane will move both ways. The propeller stays stopped. Keep hands clear, and type '{CONSENT}':")
    if sys.stdin.readline().strip().lower() != CONSENT:
        return Finding("planes", False, "not moved, for want of consent", f"type '{CONSENT}' when asked")
    with contextlib.closing(Dock(scenario, spec)) as dock:
        list(dock.check(1.0))  # the handshake again, on this connection
        return dock.swing(_say)


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="CONFIG", help="Without one, only this computer is checked.")
    ] = None,
    ports: options.Ports = None,
    assignments: options.Assignments = None,
    seconds: Annotated[float, typer.Option(min=0.2, max=600, help="How long to listen to each port.")] = 2,
    move_planes: Annotated[
        bool, typer.Option("--move-planes", help="Then move each plane in turn. It asks first.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Check this computer and its wiring, and say how to fix what fails."""
    scenario = options.scenario_from(name or "lane-change", assignments, ports=ports)
    with options.blaming(name or "doctor"):
        prepare_flight(scenario, start=False)
    specs = port_specs(scenario, name or "doctor") if name or ports or move_planes else ()
    if move_planes and scenario.link == "mavlink" and scenario.mavlink.command == "rates":
        raise InputError("--move-planes: with rate targets the planes are the autopilot's; use its own actuator test")
    findings = check_machine(Probe(scenario.loop.priority, scenario.loop.core, seconds), scenario.period_ns)
    findings += check_wiring(scenario, specs, seconds) if specs else ()
    if move_planes:
        findings.append(_move_planes(scenario, specs[-1], findings))
    passed = all(finding.passed for finding in findings)
    result = {"format": FORMAT, "passed": passed, "findings": [finding._asdict() for finding in findings]}
    print(json.dumps(result, indent=2) if as_json else "\n".join(finding.line() for finding in findings))
    raise typer.Exit(0 if passed else 1)
