"""Speeds up the imports with which a command begins."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def gc_paused() -> Iterator[None]:
    """Turn the garbage collector off for a block of imports.

    Imports make many lasting objects and little garbage, and searching them would add a tenth to the time.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
