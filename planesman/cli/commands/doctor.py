"""`planesman doctor`: check a vehicle's computer and its wiring."""

import json
from typing import Annotated

import typer

from ctrl_core.settings.error_prefix import prefix_errors
from planesman.cli import options
from planesman.cli.imports import gc_paused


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
    with gc_paused():
        from ctrl_core.files.schema import FORMAT
        from firmware_host.configuration.vehicle_config import load_config
        from firmware_host.doctor.actuator_tests import choose_tests, run_with_consent
        from firmware_host.doctor.machine import JitterProbe, check_machine
        from firmware_host.doctor.wiring import check_wiring
        from firmware_host.runtime.prepare import port_specs, prepare_loop_spec

    config = load_config(name or "lane-change", options.overrides_from(assignments, ports=ports))
    with prefix_errors(name or "doctor"):
        prepare_loop_spec(config, start=False)
    specs = port_specs(config, name or "doctor") if name or ports or move_planes or fire_abort else ()
    tests = choose_tests(config, move_planes=move_planes, fire_abort=fire_abort)
    findings = check_machine(JitterProbe(config.host.loop.priority, config.host.loop.core, seconds), config.period_ns)
    findings += check_wiring(config, specs, seconds) if specs else ()
    for test in tests:
        findings.append(run_with_consent(test, config, specs[-1], findings))
    passed = all(finding.passed for finding in findings)
    result = {"format": FORMAT, "passed": passed, "findings": [finding._asdict() for finding in findings]}
    print(json.dumps(result, indent=2) if as_json else "\n".join(finding.as_text() for finding in findings))
    raise typer.Exit(0 if passed else 1)
