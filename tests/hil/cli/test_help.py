import importlib
import inspect
import subprocess
import sys

import pytest

from hil.cli import main
from hil.cli.outline import outline

WITHOUT_NUMERICS = """
import sys
sys.modules.update(dict.fromkeys(["numpy", "scipy", "matplotlib", "pymavlink", "cffi", "_cffi_backend"]))
from hil.cli.main import COMMANDS, main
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
def test_each_command_is_in_one_group_and_its_outline_is_true_to_it(name):
    assert sum(name in names for names in main.GROUPS.values()) == 1

    def described(command):
        parameters = inspect.signature(command).parameters.values()
        return command.__doc__, [(each.name, each.default, each.annotation.__origin__) for each in parameters]

    module = f"hil.cli.commands.{name}"
    assert described(outline(module)) == described(importlib.import_module(module).command)
