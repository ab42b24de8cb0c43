"""The doctor's tests that move an actuator. Each needs actuators that passed their checks, and typed consent."""

import contextlib
import sys
from collections.abc import Callable
from typing import NamedTuple

from ctrl_core.errors import InputError
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.doctor.actuator_link import ActuatorLink
from firmware_host.doctor.findings import Finding
from firmware_host.runtime.port_set import PortSpec


class ActuatorTest(NamedTuple):
    """A test that moves an actuator."""

    name: str
    warning: str  # shown to the operator before consent is requested
    consent: str  # the words that the operator must type
    run: Callable[[ActuatorLink], Finding]


def _tell_operator(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


PLANES_TEST = ActuatorTest(
    "planes",
    "Each plane will move both ways. The propeller stays stopped. Keep hands clear",
    "move planes",
    lambda link: link.move_planes(_tell_operator),
)
ABORT_TEST = ActuatorTest(
    "abort",
    "The abort output will fire: a weight will drop, or ballast blow. Stand clear",
    "fire abort",
    ActuatorLink.fire_abort,
)


def choose_tests(config: VehicleConfig, *, move_planes: bool, fire_abort: bool) -> list[ActuatorTest]:
    """Return the requested tests, or raise `InputError` if this configuration cannot run one of them."""
    if move_planes and config.host.sends_rate_targets:
        raise InputError("--move-planes: with rate targets the planes are the autopilot's; use its own actuator test")
    if fire_abort and not config.mission.can_abort:
        raise InputError("--fire-abort: the configuration has no abort output; add outputs.abort")
    return [test for test, requested in ((PLANES_TEST, move_planes), (ABORT_TEST, fire_abort)) if requested]


def run_with_consent(test: ActuatorTest, config: VehicleConfig, port: PortSpec, findings: list[Finding]) -> Finding:
    """Ask for the operator's consent, run a test on the actuators' port, and return its finding.

    Nothing moves, and the finding is a failure, if the actuators failed a check in `findings` or consent is not typed.
    """
    if not all(finding.passed for finding in findings if finding.name.startswith(("servos", "mavlink", "autopilot"))):
        return Finding(test.name, False, "not moved, because the actuators failed a check", "put that right first")
    _tell_operator(f"{test.warning}, and type '{test.consent}':")
    if sys.stdin.readline().strip().lower() != test.consent:
        return Finding(test.name, False, "not moved, for want of consent", f"type '{test.consent}' when asked")
    with contextlib.closing(ActuatorLink(config, port)) as link:
        list(link.check(1.0))  # this connection is new, so it needs its own handshake
        return test.run(link)
