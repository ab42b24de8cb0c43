"""One run of the emulator's process, from opening its ports to writing its result."""

import contextlib
import json
import shutil
import signal
import socket
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from ctrl_core.files.schema import FORMAT, Document
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.ports import Port
from firmware_host.recording import layout
from firmware_host.recording.writer import RecordingWriter
from firmware_host.runtime import realtime
from firmware_host.runtime.port_set import PortSet
from sim_plant.emulator.pacing import receive_last_commands, run_lockstep, run_paced
from sim_plant.emulator.rig import Rig
from sim_plant.plant import ARMING_TIMEOUT_S, TRUTH_DTYPE, Plant
from sim_plant.world.world import World

RESULT_FILE = "plant.json"
LATENCIES_FILE = "latency_ns.npy"
# The bench sends this signal when the controller has ended, but the plant must run on until the vehicle is at rest.
RUN_TO_REST_SIGNAL = signal.SIGUSR1
STATUS_PERIOD_S = 0.1  # the wall time between progress reports
SPOOL_BYTES = 1 << 20  # while the vehicle runs on to rest, the truth log is spooled when it is larger than this
SHUTDOWN_TIMEOUT_S = 10.0  # the longest wait for the controller to end


class Emulator:
    """The emulator's process, which opens the ports, runs the rig, and writes the run's files.

    Use it as a context manager, which closes the ports. `report_status` is called when the emulator is ready, as it
    progresses, when the run ends, and when a fault needs a signal to be sent to the controller.
    """

    def __init__(
        self,
        config: VehicleConfig,
        world: World,
        plant: Plant,
        openers: Sequence[Callable[[bool], Port]],
        report_status: Callable[[Document], None],
    ) -> None:
        self._config, self._world, self._report_status = config, world, report_status
        self._port_set = PortSet(openers)
        self._rig = Rig(config, world, plant, self._port_set, lambda name: report_status({"signal": name}))
        self._stop_requested = self._run_to_rest = False
        signal.signal(RUN_TO_REST_SIGNAL, self._on_run_to_rest_signal)
        self._next_status_at = 0.0
        self._launched_at: float | None = None
        self._standalone = True
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._on_stop_signal)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._port_set.close()

    def run(self, folder: Path, pace: float, lockstep: str | None, supervised: bool) -> Document:
        """Run the rig to the end, write the truth, the latencies and the result to `folder`, and return the result.

        `lockstep` is the path of the socket on which to take turns with the controller. Without it, the rig runs at
        `pace` times real time.

        A `supervised` emulator is sent a signal by the bench when the controller has ended. A standalone one ends when
        the link times out, unless the scenario has faults.
        """
        rig, self._standalone = self._rig, not supervised
        with contextlib.ExitStack() as cleanup:
            # The logs go raw to temporary files. They are converted afterwards, so that the timing is not disturbed.
            self._truth_spool = cleanup.enter_context(tempfile.TemporaryFile(dir=folder))
            self._latency_spool = cleanup.enter_context(tempfile.TemporaryFile(dir=folder))
            if lockstep:
                listener = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
                listener.bind(lockstep)
                cleanup.callback(Path(lockstep).unlink)
                listener.listen(1)
                realtime.pin_to_shared_core()
                realtime.request_rights(0, None)
                self._report_status({"ready": True})
                run_lockstep(rig, self._port_set, listener, self._keep_going)
            else:
                realtime.request_rights(max(self._config.host.loop.priority - 1, 0), realtime.first_core())
                self._report_status({"ready": True})
                run_paced(rig, self._port_set, pace, self._keep_going)
                realtime.release_rights()
            result = self._finish(supervised)
            self._spool_logs()
            self._write_truth(folder)
            self._write_latencies(folder)
        (folder / RESULT_FILE).write_text(json.dumps(result, indent=2) + "\n")
        return result

    def _on_stop_signal(self, *_: object) -> None:
        """Handle SIGINT, SIGTERM or SIGHUP by asking the run to stop."""
        self._stop_requested = True

    def _on_run_to_rest_signal(self, *_: object) -> None:
        """Handle `RUN_TO_REST_SIGNAL` by asking the run to go on, without the controller, until the vehicle rests."""
        self._run_to_rest = self._stop_requested = True

    def _keep_going(self) -> bool:
        """Report progress and spool the logs if that is due, and return whether the run should continue."""
        rig = self._rig
        if self._launched_at is None and rig.mission_ns >= 0:
            self._launched_at = time.monotonic()
        if (now := time.monotonic()) >= self._next_status_at:
            self._next_status_at = now + STATUS_PERIOD_S
            self._spool_logs()
            self._report_status({"time_s": max(rig.mission_ns, 0) / 1e9})
        return not (
            self._stop_requested
            or self._outcome()
            or (self._standalone and rig.timeout_times_s and not self._world.faults)
        )

    def _outcome(self) -> str | None:
        """Return the reason that the run has ended, or None if it has not.

        Only a supervised run ends because the vehicle was never armed, or has come to rest. A standalone one waits for
        its operator for as long as that takes.
        """
        rig = self._rig
        awaiting_launch = not self._standalone and rig.mission_ns < 0 and rig.first_received_ns is not None
        if awaiting_launch and rig.plant.c.now_ns - (rig.first_received_ns or 0) > ARMING_TIMEOUT_S * 1e9:
            return "never_armed"
        return rig.outcome or ("stopped" if not self._standalone and rig.plant.c.rest.at_rest else None)

    def _spool_logs(self) -> None:
        """Move the rig's logs of true states and latencies from memory to the temporary files."""
        self._truth_spool.write(self._rig.truth_log)
        self._latency_spool.write(self._rig.latencies_ns)
        del self._rig.truth_log[:], self._rig.latencies_ns[:]

    def _finish(self, supervised: bool) -> Document:
        """End the run, and return its result.

        The steps are to receive the controller's last commands, to run on until the vehicle is at rest if the bench
        asked for that, and to let the actuators settle.
        """
        rig, truth = self._rig, self._rig.plant.c.truth
        result: Document = {
            "format": FORMAT,
            "outcome": self._outcome() or "controller_ended",
            "wall_time_s": time.monotonic() - self._launched_at if self._launched_at else 0.0,
        }
        self._report_status({"ended": result["outcome"]})
        receive_last_commands(rig, self._port_set, lambda: self._stop_requested or not supervised, SHUTDOWN_TIMEOUT_S)
        # A vehicle that was never launched is held, and would never come to rest.
        if self._run_to_rest and result["outcome"] == "controller_ended" and rig.mission_ns >= 0:
            while not self._outcome():
                rig.step_without_controller()
                if len(rig.truth_log) > SPOOL_BYTES:
                    self._spool_logs()
            result["recovery"] = self._outcome()
        result["sim_time_s"] = truth.time_s
        rig.log_last_state()
        centred_by = rig.settle_actuators()
        planes = np.degrees(list(truth.plane_rad)[: len(self._config.mission.vehicle.planes)])
        return result | {
            "actuator_timeouts_s": rig.timeout_times_s,
            "shutdown": {
                "centred_by": centred_by,
                "planes_deg": planes.round(3).tolist(),
                "propeller_rps": round(truth.propeller_rps, 4),
            },
        }

    def _write_truth(self, folder: Path) -> None:
        """Write the spooled true states to `folder`, as a recording."""
        self._truth_spool.seek(0)
        writer = RecordingWriter(folder / layout.TRUTH_FILE, {"source": "plant"})
        while block := self._truth_spool.read(4096 * TRUTH_DTYPE.itemsize):
            writer.add_records("/truth", np.frombuffer(block, TRUTH_DTYPE))
        writer.close()

    def _write_latencies(self, folder: Path) -> None:
        """Write the spooled latencies to `folder`, as a NumPy file of nanoseconds."""
        count = self._latency_spool.tell() // self._rig.latencies_ns.itemsize
        self._latency_spool.seek(0)
        with (folder / LATENCIES_FILE).open("wb") as file:
            np.lib.format.write_array_header_1_0(file, {"descr": "<u4", "fortran_order": False, "shape": (count,)})
            shutil.copyfileobj(self._latency_spool, file)
