"""Adds the name of a file or a key to the message of an error."""

from collections.abc import Iterator
from contextlib import contextmanager

from ctrl_core.errors import InputError


@contextmanager
def prefix_errors(place: str, caught: type[ValueError] = InputError) -> Iterator[None]:
    """Raise any `caught` error of the block again, as an `InputError` whose message starts with `place`."""
    try:
        yield
    except caught as error:
        raise InputError(f"{place}: {error}") from None
