"""`planesman init`: write the files that a new vehicle starts from."""

from pathlib import Path
from typing import Annotated

import typer

from ctrl_core.errors import InputError
from planesman.cli.imports import gc_paused


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the configuration will live.")] = Path(),
    vehicle: Annotated[str, typer.Option(help="A built-in name, or a vehicle file.")] = "bb2",
    link: Annotated[str, typer.Option(metavar="serial|mavlink")] = "serial",
    user: Annotated[str, typer.Option(help="The account that the service runs as.")] = "planesman",
) -> None:
    """Write a commented starter configuration, a systemd unit that runs it, and QGroundControl's actions."""
    with gc_paused():
        from firmware_host.service import starter
        from firmware_host.service.actions import ACTIONS_FILE, render_actions

    if link not in ("serial", "mavlink"):
        raise InputError(f"--link {link}: use serial or mavlink")
    files = {
        folder / starter.CONFIGURATION_FILE: starter.render_configuration(vehicle, link),
        folder / starter.UNIT_FILE: starter.render_unit(folder / starter.CONFIGURATION_FILE, user),
        folder / ACTIONS_FILE: render_actions(),
    }
    if existing := [path for path in files if path.exists()]:
        raise InputError(f"{existing[0]}: it exists; move it away, or name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        path.write_text(text, encoding="utf-8")
        print(path)
