"""The exception that reports bad input to the user, and the check for optional dependencies."""

import importlib.util


class InputError(ValueError):
    """An error in the user's input or set-up.

    It is the only exception that users are meant to see. Its message is one line that names the file, the field and the
    fix.
    """


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Raise InputError if the optional `module` is not installed.

    The message says that `purpose` needs it, and names the pip `extra` that installs it.
    """
    if importlib.util.find_spec(module) is None:
        raise InputError(f"{purpose} needs the '{extra}' extra: run pip install '.[{extra}]' in the planesman checkout")
