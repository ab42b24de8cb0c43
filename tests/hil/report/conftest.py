import pytest
from flying import scenario

from firmware_host.recording.reader import read_recording
from hil.report.runs import Run
from hil.runners.simulation import Simulation
from hil.scoring.results import save_summary


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """Flies a scenario into a run's folder."""

    def record(name="lane-change", **changes):
        folder, simulation = tmp_path_factory.mktemp("run"), Simulation(scenario(name, **changes))
        with simulation.recording(folder) as sink:
            save_summary(folder, simulation.run(name, sink))
        return Run.from_recording(folder, read_recording(folder))

    return record
