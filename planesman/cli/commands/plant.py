"""`planesman plant`: run the emulated vehicle alone."""

import contextlib
import json
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ctrl_core.errors import InputError
from ctrl_core.settings.error_prefix import prefix_errors
from planesman.cli import options
from planesman.cli.imports import gc_paused

if TYPE_CHECKING:
    from ctrl_core.files.schema import Document
    from hil.definitions.scenario import Scenario
    from sim_plant.plant import Plant


def _report_to_bench(status: "Document") -> None:
    """Print the emulator's status as a line of JSON, for the `hil` command that started this process."""
    with contextlib.suppress(OSError):
        print(json.dumps(status), flush=True)


def _report_to_user(status: "Document") -> None:
    """Print on stderr that the emulator is ready, or that a fault needs a signal which it cannot send."""
    if "ready" in status:
        print("ready: the vehicle is held until its propeller is ordered on", file=sys.stderr, flush=True)
    elif "signal" in status:
        print(f"a fault calls for {status['signal']} to the controller; only hil can send it", file=sys.stderr)


def _serve_ardupilot(scenario: "Scenario", plant: "Plant", address: str, out: Path | None) -> int:
    """Act as the JSON simulator of real ArduPilot firmware until the run ends, and return the exit status."""
    from firmware_host.ground.station_link import bind_udp_socket
    from firmware_host.recording.folders import new_run_folder
    from sim_plant.emulator.json_simulator import JsonSimulator, serve
    from sim_plant.emulator.process import RESULT_FILE

    signalled = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: signalled.set())
    with bind_udp_socket(address, "--ardupilot") as channel:
        folder = new_run_folder(out, "plant")
        _report_to_user({"ready": True})
        result = serve(
            JsonSimulator(scenario.config, scenario.world, plant), channel, folder, lambda: not signalled.is_set()
        )
    (folder / RESULT_FILE).write_text(json.dumps(result, indent=2) + "\n")
    print(json.dumps({**result, "folder": str(folder)}, indent=2))
    return 0 if result["outcome"] in ("duration", "interrupted") else 1


def command(
    name: options.ScenarioName,
    ports: options.Ports = None,
    link: options.LinkKind = None,
    pace: options.PaceFactor = 1.0,
    assignments: options.Assignments = None,
    duration: options.Duration = None,
    out: options.Out = None,
    ardupilot: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS:PORT", help="Be real firmware's JSON simulator instead, as on 127.0.0.1:9002."),
    ] = None,
    lockstep: options.Lockstep = None,
    bench_folder: options.BenchFolder = None,
) -> None:
    """Run the emulated vehicle alone, on given ports. pty:PATH makes a pseudo-terminal at PATH."""
    with gc_paused():
        from firmware_host.recording.folders import new_run_folder
        from firmware_host.runtime.prepare import port_specs
        from hil.definitions.scenario import load_scenario
        from hil.scoring.durations import DurationHistogram
        from sim_plant.emulator.process import LATENCIES_FILE, Emulator
        from sim_plant.emulator.serial_lines import opener_for
        from sim_plant.plant import Plant

    scenario = load_scenario(name, overrides=options.overrides_from(assignments, duration, link, ports))
    factor = options.parse_pace(pace) or 1.0
    with prefix_errors(name):
        plant = Plant(scenario.config, scenario.world)
    if ardupilot:
        if ports or factor != 1:
            raise InputError("--ardupilot: the firmware has the ports and sets the pace; remove --port and --pace")
        raise typer.Exit(_serve_ardupilot(scenario, plant, ardupilot, out))
    openers = [opener_for(spec) for spec in port_specs(scenario.config, name)]
    report = _report_to_bench if bench_folder else _report_to_user
    with Emulator(scenario.config, scenario.world, plant, openers, report) as emulator:
        folder = bench_folder or new_run_folder(out, "plant")
        result = emulator.run(folder, factor, lockstep, supervised=bench_folder is not None)
    if not bench_folder:
        latency = DurationHistogram.from_file(folder / LATENCIES_FILE).percentiles_us()
        print(json.dumps({**result, "latency_us": latency, "folder": str(folder)}, indent=2))
    raise typer.Exit(0 if result["outcome"] in ("duration", "controller_ended") else 1)
