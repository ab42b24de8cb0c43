"""What to command. The names in `__all__` are public; the modules below this package are not."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ctrl_core.errors import InputError
    from ctrl_core.onboard.controller import Command, Controller
    from ctrl_core.paths.bernstein import Path

__all__ = ["Command", "Controller", "InputError", "Path"]
_HOMES = {
    "Command": "onboard.controller",
    "Controller": "onboard.controller",
    "InputError": "errors",
    "Path": "paths.bernstein",
}


def __getattr__(name: str) -> object:
    # Imported on first use, which keeps NumPy and SciPy out of the loop's process.
    if name not in _HOMES:
        raise AttributeError(f"module 'ctrl_core' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ctrl_core.{_HOMES[name]}"), name)
