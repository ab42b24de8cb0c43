"""Guidance and L1 adaptive control for finned underwater vehicles. The names in `__all__` are public."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ctrl_core import Command, Controller, InputError, Path

__all__ = ["Command", "Controller", "InputError", "Path"]


def __getattr__(name: str) -> object:
    """Import a public name on its first use, so that `planesman --help` does not wait for NumPy and SciPy."""
    if name not in __all__:
        raise AttributeError(f"module 'planesman' has no attribute {name!r}")
    import ctrl_core

    return getattr(ctrl_core, name)
