"""The arguments of the commands that read logged data."""

from typing import Annotated

import typer

Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=HEADING",
        help="A table's own heading for a column, such as pitch_deg=Pitch. -HEADING turns its sign. Repeatable.",
    ),
]
