import subprocess
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_no_two_subpackages_share_a_name():
    packages = ("ctrl_core", "firmware_host", "sim_plant", "hil")
    names = Counter(path.parent.name for package in packages for path in (ROOT / package).rglob("__init__.py"))
    assert set(names.values()) == {1}


def test_the_loops_process_loads_nothing_heavy():
    modules = "firmware_host.runtime.main, firmware_host.links.serial, firmware_host.mavlink.link"
    loaded = subprocess.check_output([sys.executable, "-c", f"import sys, {modules}; print(*sys.modules)"], text=True)
    assert not {"numpy", "scipy", "pydantic", "rich", "mcap"} & set(loaded.split())


def test_the_public_names():
    import ctrl_core

    assert [getattr(ctrl_core, name).__name__ for name in ctrl_core.__all__] == [
        "Command",
        "Controller",
        "InputError",
        "Path",
    ]
