import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from planesman.cli.main import main

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """Finds a file of reference data: recorded runs, device captures, the canyon grid."""
    folder = os.environ.get("PLANESMAN_REFERENCE_DATA")
    if not folder:
        pytest.skip("set PLANESMAN_REFERENCE_DATA to the folder of recorded runs, captures and grids")

    def find(name):
        path = Path(folder, name).resolve()
        assert path.is_file(), f"reference data lacks {name}"
        return path

    return find


@pytest.fixture
def planesman(tmp_path, monkeypatch, capfd):
    """Runs a command in a scratch folder, and in this process, which saves a second of imports. See also `started`."""

    def run(*arguments):
        words = [str(argument) for argument in arguments]
        if words[0] in ("run", "decode"):  # one replaces its process, and the other has SIGPIPE end it
            return subprocess.run(
                [sys.executable, "-m", "planesman", *words], cwd=tmp_path, capture_output=True, text=True
            )
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["planesman", *words])
        capfd.readouterr()
        with pytest.raises(SystemExit) as ending:
            main()
        return subprocess.CompletedProcess(sys.argv, ending.value.code, *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def tool():
    """Finds a program that not every machine has. In CI a missing one is a failure."""

    def find(name):
        if not shutil.which(name) and not os.environ.get("PLANESMAN_REQUIRE_TOOLS"):
            pytest.skip(f"{name} is not installed")
        return name

    return find
