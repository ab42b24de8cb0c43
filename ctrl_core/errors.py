"""The one error that users are meant to see."""

import importlib.util


class InputError(ValueError):
    """Bad input or set-up. The message is one line that names the file, the field and the fix."""


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Refuse, naming the extra, unless `module` is installed."""
    if importlib.util.find_spec(module) is None:
        raise InputError(f"{purpose} needs the '{extra}' extra: run pip install '.[{extra}]' in the planesman checkout")
