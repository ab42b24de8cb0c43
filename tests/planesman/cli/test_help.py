import subprocess
import sys

import pytest

from ctrl_core.files import columns
from ctrl_core.files.release import RELEASE
from ctrl_core.terrain import raster
from planesman.cli import main
from planesman.cli.commands import plan

WITHOUT_NUMERICS = """
import sys
sys.modules.update(dict.fromkeys(["numpy", "scipy", "matplotlib", "pymavlink", "cffi", "_cffi_backend"]))
from planesman.cli.main import COMMANDS, main
for arguments, status in [(["--help"], 0), (["--version"], 0), (["smi"], 2), (["sim"], 2)] + [
    ([name, flag], status) for name in COMMANDS for flag, status in (("--help", 0), ("--durration", 2))
]:
    sys.argv[1:] = arguments
    try:
        main()
    except SystemExit as end:
        assert end.code == status, arguments
"""


def test_help_and_mistyped_flags_need_no_numerical_library():
    done = subprocess.run([sys.executable, "-c", WITHOUT_NUMERICS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    assert "--no-record" in done.stdout and "--durration" in done.stderr
    assert "<bool>" not in done.stdout
    assert all(group in done.stdout for group in main.GROUPS)


@pytest.mark.parametrize("name", main.COMMANDS)
def test_each_command_is_in_one_group(name):
    assert sum(name in names for names in main.GROUPS.values()) == 1


def test_the_choices_of_plan_are_those_of_the_readers():
    assert (plan.Vertical, plan.Units, plan.DepthUnits) == (columns.Vertical, raster.Units, raster.DepthUnits)


@pytest.mark.parametrize("package", ["planesman", "hil"])
def test_python_runs_it_as_a_module(package):
    assert subprocess.check_output([sys.executable, "-m", package, "--version"], text=True).strip() == RELEASE
