"""planesman plant"""

import contextlib
import json
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document
from firmware_host.ground.radio import listen
from firmware_host.ports import Port
from firmware_host.recording.folders import new_run_folder
from firmware_host.runtime.prepare import port_specs
from firmware_host.runtime.wires import PortSpec
from hil.cli import options
from hil.definitions.scenario import Scenario
from hil.scoring.durations import Durations
from sim_plant.emulator.lines import PseudoTerminal
from sim_plant.emulator.physics import Physics, serve
from sim_plant.emulator.process import LATENCIES, RESULT, Emulator
from sim_plant.plant import Plant


def _opener(spec: PortSpec) -> Callable[[bool], Port]:
    if spec.address.startswith("pty:"):
        return lambda _: PseudoTerminal(Path(spec.address.removeprefix("pty:")))
    return spec.open


def _tell_bench(news: Document) -> None:
    with contextlib.suppress(OSError):
        print(json.dumps(news), flush=True)


def _tell_user(news: Document) -> None:
    if "ready" in news:
        print("ready: the vehicle is held until its propeller is ordered on", file=sys.stderr, flush=True)
    elif "signal" in news:
        print(f"a fault calls for {news['signal']} to the controller; only hil can send it", file=sys.stderr)


def _serve_ardupilot(scenario: Scenario, plant: Plant, address: str, out: Path | None) -> int:
    signalled = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: signalled.set())
    with listen(address, "--ardupilot") as channel:
        folder = new_run_folder(out, "plant")
        _tell_user({"ready": True})
        result = serve(Physics(scenario, plant), channel, folder, lambda: not signalled.is_set())
    (folder / RESULT).write_text(json.dumps(result, indent=2) + "\n")
    print(json.dumps({**result, "folder": str(folder)}, indent=2))
    return 0 if result["outcome"] in ("duration", "interrupted") else 1


def command(
    name: options.ScenarioName,
    ports: options.Ports = None,
    link: options.LinkKind = None,
    pace: options.Factor = 1.0,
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
    scenario = options.scenario_from(name, assignments, duration, link, ports)
    factor = options.pace_from(pace) or 1.0
    with options.blaming(name):
        plant = Plant(scenario)
    if ardupilot:
        if ports or factor != 1:
            raise InputError("--ardupilot: the firmware has the ports and sets the pace; remove --port and --pace")
        raise typer.Exit(_serve_ardupilot(scenario, plant, ardupilot, out))
    openers = [_opener(spec) for spec in port_specs(scenario, name)]
    with Emulator(scenario, plant, openers, _tell_bench if bench_folder else _tell_user) as emulator:
        folder = bench_folder or new_run_folder(out, "plant")
        result = emulator.run(folder, factor, lockstep, supervised=bench_folder is not None)
    if not bench_folder:
        latency = Durations.saved_in(folder / LATENCIES).percentiles_us()
        print(json.dumps({**result, "latency_us": latency, "folder": str(folder)}, indent=2))
    raise typer.Exit(0 if result["outcome"] in ("duration", "controller_ended") else 1)
