"""One run of the emulator, from opening its ports to writing its result."""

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
from firmware_host.runtime.wires import Wires
from sim_plant.emulator.pacing import hear_out, run_lockstep, run_paced
from sim_plant.emulator.rig import Rig
from sim_plant.plant import ARMING_PATIENCE_S, TRUTH, Plant
from sim_plant.world.world import World

RESULT, LATENCIES = "plant.json", "latency_ns.npy"
GO_ON_TO_REST = signal.SIGUSR1  # from the bench, when the controller has gone and the vehicle is yet to be recovered
NEWS_S = 0.1
SPOOL_BYTES = 1 << 20
SHUTDOWN_PATIENCE_S = 10.0


class Emulator:
    """`news` hears of readiness, progress, the end, and signals that a fault wants sent to the controller."""

    def __init__(
        self,
        config: VehicleConfig,
        world: World,
        plant: Plant,
        openers: Sequence[Callable[[bool], Port]],
        news: Callable[[Document], None],
    ) -> None:
        self._config, self._world, self._news = config, world, news
        self._wires = Wires(openers)
        self._rig = Rig(config, world, plant, self._wires, lambda name: news({"signal": name}))
        self._signalled = self._recovering = False
        signal.signal(GO_ON_TO_REST, self._on_recovery)
        self._news_at = 0.0
        self._launched_at: float | None = None
        self._alone = True
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._on_signal)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._wires.close()

    def run(self, folder: Path, pace: float, lockstep: str | None, supervised: bool) -> Document:
        """A `supervised` plant is signalled when the controller has gone. Alone, it ends when the link times out."""
        rig, self._alone = self._rig, not supervised
        with contextlib.ExitStack() as cleanup:
            # Spooled raw, and turned into a recording afterwards, to keep that work out of the timing.
            self._truth_spool = cleanup.enter_context(tempfile.TemporaryFile(dir=folder))
            self._latency_spool = cleanup.enter_context(tempfile.TemporaryFile(dir=folder))
            if lockstep:
                listener = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
                listener.bind(lockstep)
                cleanup.callback(Path(lockstep).unlink)
                listener.listen(1)
                realtime.share_core()
                realtime.claim(0, None)
                self._news({"ready": True})
                run_lockstep(rig, self._wires, listener, self._keep_going)
            else:
                realtime.claim(max(self._config.host.loop.priority - 1, 0), realtime.first_core())
                self._news({"ready": True})
                run_paced(rig, self._wires, pace, self._keep_going)
                realtime.release()
            result = self._finish(supervised)
            self._spool()
            self._write_truth(folder)
            self._write_latencies(folder)
        (folder / RESULT).write_text(json.dumps(result, indent=2) + "\n")
        return result

    def _on_signal(self, *_: object) -> None:
        self._signalled = True

    def _on_recovery(self, *_: object) -> None:
        self._recovering = self._signalled = True

    def _keep_going(self) -> bool:
        rig = self._rig
        if self._launched_at is None and rig.mission_ns >= 0:
            self._launched_at = time.monotonic()
        if (now := time.monotonic()) >= self._news_at:
            self._news_at = now + NEWS_S
            self._spool()
            self._news({"time_s": max(rig.mission_ns, 0) / 1e9})
        return not (self._signalled or self._outcome() or (self._alone and rig.timeouts_s and not self._world.faults))

    def _outcome(self) -> str | None:
        """Alone, the plant waits for an operator as long as it takes. On the bench nobody is coming."""
        rig = self._rig
        waiting = not self._alone and rig.mission_ns < 0 and rig.heard_ns is not None
        if waiting and rig.plant.c.now_ns - (rig.heard_ns or 0) > ARMING_PATIENCE_S * 1e9:
            return "never_armed"
        return rig.outcome or ("stopped" if not self._alone and rig.plant.c.rest.at_rest else None)

    def _spool(self) -> None:
        self._truth_spool.write(self._rig.truth_log)
        self._latency_spool.write(self._rig.latencies_ns)
        del self._rig.truth_log[:], self._rig.latencies_ns[:]

    def _finish(self, supervised: bool) -> Document:
        rig, truth = self._rig, self._rig.plant.c.truth
        result: Document = {
            "format": FORMAT,
            "outcome": self._outcome() or "controller_ended",
            "wall_time_s": time.monotonic() - self._launched_at if self._launched_at else 0.0,
        }
        self._news({"ended": result["outcome"]})
        hear_out(rig, self._wires, lambda: self._signalled or not supervised, SHUTDOWN_PATIENCE_S)
        # A vehicle that was never launched is held, and would never come to rest.
        if self._recovering and result["outcome"] == "controller_ended" and rig.mission_ns >= 0:
            while not self._outcome():
                rig.drift()
                if len(rig.truth_log) > SPOOL_BYTES:
                    self._spool()
            result["recovery"] = self._outcome()
        result["sim_time_s"] = truth.time_s
        rig.log_last_state()
        centred_by = rig.run_out()
        planes = np.degrees(list(truth.plane_rad)[: len(self._config.mission.vehicle.planes)])
        return result | {
            "actuator_timeouts_s": rig.timeouts_s,
            "shutdown": {
                "centred_by": centred_by,
                "planes_deg": planes.round(3).tolist(),
                "propeller_rps": round(truth.propeller_rps, 4),
            },
        }

    def _write_truth(self, folder: Path) -> None:
        self._truth_spool.seek(0)
        writer = RecordingWriter(folder / layout.TRUTH_FILE, {"source": "plant"})
        while block := self._truth_spool.read(4096 * TRUTH.itemsize):
            writer.add_records("/truth", np.frombuffer(block, TRUTH))
        writer.close()

    def _write_latencies(self, folder: Path) -> None:
        count = self._latency_spool.tell() // self._rig.latencies_ns.itemsize
        self._latency_spool.seek(0)
        with (folder / LATENCIES).open("wb") as file:
            np.lib.format.write_array_header_1_0(file, {"descr": "<u4", "fortran_order": False, "shape": (count,)})
            shutil.copyfileobj(self._latency_spool, file)
