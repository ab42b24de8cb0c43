"""planesman doctor"""

import contextlib
import json
import sys
from collections.abc import Callable
from typing import Annotated, NamedTuple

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
from hil.definitions.scenario import Scenario


class Test(NamedTuple):
    """One that moves something, and so needs the actuators sound and a typed consent."""

    name: str
    warning: str
    consent: str
    run: Callable[[Dock], Finding]


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


PLANES = Test(
    "planes",
    "Each plane will move both ways. The propeller stays stopped. Keep hands clear",
    "move planes",
    lambda dock: dock.swing(_say),
)
ABORT = Test(
    "abort", "The abort output will fire: a weight will drop, or ballast blow. Stand clear", "fire abort", Dock.fire
)


def _with_consent(test: Test, scenario: Scenario, spec: PortSpec, findings: list[Finding]) -> Finding:
    if not all(finding.passed for finding in findings if finding.name.startswith(("servos", "mavlink", "autopilot"))):
        return Finding(test.name, False, "not moved, because the actuators failed a check", "put that right first")
    _say(f"{test.warning}, and type '{test.consent}':")
    if sys.stdin.readline().strip().lower() != test.consent:
        return Finding(test.name, False, "not moved, for want of consent", f"type '{test.consent}' when asked")
    with contextlib.closing(Dock(scenario, spec)) as dock:
        list(dock.check(1.0))  # the handshake again, on this connection
        return test.run(dock)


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
    fire_abort: Annotated[
        bool, typer.Option("--fire-abort", help="Then fire the abort output. It asks first.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Check this computer and its wiring, and say how to fix what fails."""
    scenario = options.scenario_from(name or "lane-change", assignments, ports=ports)
    with options.blaming(name or "doctor"):
        prepare_flight(scenario, start=False)
    specs = port_specs(scenario, name or "doctor") if name or ports or move_planes or fire_abort else ()
    if move_planes and scenario.link == "mavlink" and scenario.mavlink.command == "rates":
        raise InputError("--move-planes: with rate targets the planes are the autopilot's; use its own actuator test")
    if fire_abort and not scenario.can_abort:
        raise InputError("--fire-abort: the configuration has no abort output; add outputs.abort")
    findings = check_machine(Probe(scenario.loop.priority, scenario.loop.core, seconds), scenario.period_ns)
    findings += check_wiring(scenario, specs, seconds) if specs else ()
    for test, asked in ((PLANES, move_planes), (ABORT, fire_abort)):
        findings += [_with_consent(test, scenario, specs[-1], findings)] if asked else []
    passed = all(finding.passed for finding in findings)
    result = {"format": FORMAT, "passed": passed, "findings": [finding._asdict() for finding in findings]}
    print(json.dumps(result, indent=2) if as_json else "\n".join(finding.line() for finding in findings))
    raise typer.Exit(0 if passed else 1)
