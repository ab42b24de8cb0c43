"""The real loop and the real emulator in one process, joined by lists in place of ports."""

from flying import plant_of, scenario

from ctrl_core.kernel.binding import MODES, Kernel
from firmware_host.runtime.prepare import prepare_loop_spec
from sim_plant.emulator.rig import Rig


class Wired:
    def __init__(self, name="lane-change", start=True, **changes):
        self._start = start
        self.scenario = scenario(name, **changes)
        self.events, self.sent, self.inbox, self.unplugged = [], [], [], set()
        self.rig = Rig(self.scenario.config, self.scenario.world, plant_of(self.scenario), self, lambda _: None)
        self.truth = self.rig.plant.c.truth
        self.restart()

    def restart(self):
        """A new controller, which knows nothing of the last."""
        loop_spec = prepare_loop_spec(self.scenario.config, self._start)
        self.kernel = Kernel(loop_spec.kernel_config)
        self.loop = loop_spec.build_loop(self.kernel, self, self.send, self)
        return self

    def run(self, seconds):
        until_ns = self.now() + seconds * 1e9
        while self.now() < until_ns:
            self.loop.step()
        return self

    @property
    def mode(self):
        return MODES[self.kernel.outputs.status.mode]

    @property
    def said(self):
        return "\n".join(event.get("text", "") for event in self.events)

    # The loop's clock and observer.
    def now(self):
        return self.rig.plant.c.now_ns

    def wait(self, until_ns):
        while not self.rig.transmit() and self.now() < until_ns:
            self.rig.advance(min(self.rig.next_event_ns(), until_ns))
        chunks, self.inbox = self.inbox, []
        return self.now(), chunks

    def send(self, port, data):
        self.sent.append(data)
        self.rig.receive([(port, data)], None)

    def log_event(self, event):
        self.events.append(event)

    def log_bytes(self, now_ns, chunks):
        pass

    def log_tick(self, timing):
        pass

    # The emulator's ports.
    def write(self, port, data):
        self.inbox.append((port, data))

    def reopen_lost_ports(self, now_ns):
        pass
