import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = ["ctrl_core", "firmware_host", "sim_plant", "hil"]


def imported(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield from [node.module] if isinstance(node, ast.ImportFrom) else (a.name for a in node.names)


@pytest.mark.parametrize("package", LAYERS[:-1])
def test_imports_point_one_way(package):
    used = {name.partition(".")[0] for name in imported(package)}
    assert package in used
    assert not used & set(LAYERS[LAYERS.index(package) + 1 :])


def test_the_plant_shares_no_control_law():
    laws = ("ctrl_core.design", "ctrl_core.analysis", "ctrl_core.controller", "ctrl_core.kernel.binding")
    assert not [name for name in imported("sim_plant") if name.startswith(laws)]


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
