"""Guidance and control: the control loop, the C kernel, paths, vehicle descriptions and controller design.

The names in `__all__` are public. The modules inside this package are not.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ctrl_core.errors import InputError
    from ctrl_core.onboard.controller import Command, Controller
    from ctrl_core.paths.bernstein import Path

__all__ = ["Command", "Controller", "InputError", "Path"]
_DEFINING_MODULES = {
    "Command": "onboard.controller",
    "Controller": "onboard.controller",
    "InputError": "errors",
    "Path": "paths.bernstein",
}


def __getattr__(name: str) -> object:
    """Import a public name on first use, so that the control loop's process does not load NumPy and SciPy."""
    if name not in _DEFINING_MODULES:
        raise AttributeError(f"module 'ctrl_core' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ctrl_core.{_DEFINING_MODULES[name]}"), name)
