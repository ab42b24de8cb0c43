"""The entry point: finds the subcommand, and turns bad input into one line and exit status 2."""

import atexit
import gc
import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ctrl_core.errors import InputError
from planesman.cli import commands

COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__)]
# The headings of `--help`, and the commands under each.
GROUPS = {
    "Try it in simulation": ("paper", "sim", "hil", "suite", "campaign"),
    "Prepare a vehicle and a mission": ("identify", "design", "plan", "check"),
    "Wire it up and dive": ("init", "decode", "doctor", "latency", "plant", "run"),
    "Study a run": ("report", "export", "replay", "renavigate"),
}
BAD_INPUT = 2  # the exit status


def _hide_flag_types(parameters: list[Any]) -> list[Any]:
    """Return the parameters with no metavar on the flags, which Typer would show as taking a `<bool>`."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    """A subcommand whose help shows its flags without a type."""

    def get_params(self, ctx: Any) -> list[Any]:
        """Return the command's parameters, with no type shown for the flags."""
        return _hide_flag_types(super().get_params(ctx))


class _Group(TyperGroup):
    """The top-level command, whose help shows its flags without a type."""

    def get_params(self, ctx: Any) -> list[Any]:
        """Return the top-level parameters, with no type shown for the flags."""
        return _hide_flag_types(super().get_params(ctx))


def _show_version(asked: bool) -> None:
    """Print the version and exit, if `--version` was given."""
    if asked:
        from ctrl_core.files.release import RELEASE  # imported here, since looking up the version is slow

        print(RELEASE)
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Guidance and L1 adaptive control for finned underwater vehicles, with its own bench.

    Exit status: 0 passed, 1 ran and failed a check, 2 bad input or set-up.
    """


def main() -> None:
    """Run the subcommand that `sys.argv` names, and exit with its status."""
    # The matrices are tiny, and BLAS worker threads would spin on the cores that the loop needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # a final garbage collection would delay the exit by a fifth of a second
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a degree sign must not crash an ASCII terminal
    app = typer.Typer(cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    wanted = [name for name in sys.argv[1:2] if name in COMMANDS] or COMMANDS
    for group, names in GROUPS.items():
        for name in filter(wanted.__contains__, names):
            module = importlib.import_module(f"{commands.__name__}.{name}")
            app.command(name, cls=_Command, rich_help_panel=group)(module.command)
    try:
        app(prog_name="planesman")
    except InputError as error:
        _exit_with_error(str(error))
    except OSError as error:
        _exit_with_error(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _exit_with_error(message: str) -> None:
    """Print the message as one line on stderr, and exit with the status for bad input."""
    print("planesman:", " ".join(message.splitlines()), file=sys.stderr)
    sys.exit(BAD_INPUT)
