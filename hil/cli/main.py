"""The entry point: finds the subcommand, and turns bad input into one line and exit status 2."""

import importlib
import io
import os
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ctrl_core.errors import InputError
from hil.cli import commands

COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__)]  # only the one asked for is imported
BAD_INPUT = 2


def _show_version(asked: bool) -> None:
    if asked:
        print(version("planesman"))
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
    # The matrices are tiny, and BLAS worker threads would spin on the cores that the loop needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a degree sign must not crash an ASCII terminal
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    asked = [name for name in sys.argv[1:2] if name in COMMANDS]
    for name in asked or COMMANDS:
        app.command(name)(importlib.import_module(f"hil.cli.commands.{name}").command)
    try:
        app(prog_name="planesman")
    except InputError as error:
        _refuse(str(error))
    except OSError as error:
        _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _refuse(message: str) -> None:
    print("planesman:", " ".join(message.splitlines()), file=sys.stderr)
    sys.exit(BAD_INPUT)
