import importlib
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def test_no_two_subpackages_share_a_name():
    packages = ("ctrl_core", "firmware_host", "sim_plant", "hil", "planesman")
    names = Counter(path.parent.name for package in packages for path in (ROOT / package).rglob("__init__.py"))
    assert set(names.values()) == {1}


def test_the_loops_process_loads_nothing_heavy():
    modules = "firmware_host.runtime.main, firmware_host.links.serial, firmware_host.mavlink.link"
    loaded = subprocess.check_output([sys.executable, "-c", f"import sys, {modules}; print(*sys.modules)"], text=True)
    assert not {"numpy", "scipy", "pydantic", "rich", "mcap"} & set(loaded.split())


@pytest.mark.parametrize("name", ["ctrl_core", "planesman"])
def test_the_public_names(name):
    package = importlib.import_module(name)
    names = [getattr(package, public).__name__ for public in package.__all__]
    assert names == ["Command", "Controller", "InputError", "Path"]
    assert not hasattr(package, "Mission")


def test_importing_planesman_loads_nothing_else():
    loaded = subprocess.check_output([sys.executable, "-c", "import sys, planesman; print(*sys.modules)"], text=True)
    assert not {"numpy", "pydantic", "typer", "ctrl_core"} & set(loaded.split())
