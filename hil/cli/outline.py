"""A command's flags and help, without its imports.

Importing a command brings in NumPy, SciPy and the schemas, which takes a second or more. Help and a mistyped flag need
only its signature, so that is read from the source, with just the top-level statements that the signature rests on.
"""

import ast
import functools
import gc
import importlib
import importlib.util
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

ENTRY = "command"


def _used(nodes: Iterable[ast.AST]) -> set[str]:
    return {part.id for node in nodes for part in ast.walk(node) if isinstance(part, ast.Name)}


def _defined(statement: ast.stmt) -> set[str]:
    match statement:
        case ast.Import() | ast.ImportFrom():
            return {alias.asname or alias.name.partition(".")[0] for alias in statement.names}
        case ast.FunctionDef() | ast.ClassDef():
            return {statement.name}
        case ast.Assign():
            return _used(statement.targets)
        case ast.AnnAssign():
            return _used([statement.target])
    return set()


def outline(module: str) -> Callable[..., None]:
    """A function with the signature and docstring of the module's `command`. Calling it imports and calls that."""
    spec = importlib.util.find_spec(module)
    assert spec and spec.origin
    statements = ast.parse(Path(spec.origin).read_bytes()).body
    entry = next(each for each in statements if isinstance(each, ast.FunctionDef) and each.name == ENTRY)
    del entry.body[1:]  # all but the docstring
    needed, kept = {ENTRY}, list[ast.stmt]()
    for statement in reversed(statements):
        if _defined(statement) & needed:
            needed |= _used([statement])
            kept.insert(0, statement)
    names: dict[str, Any] = {"__name__": module}
    exec(compile(ast.Module(kept, []), spec.origin, "exec"), names)

    @functools.wraps(names[ENTRY])
    def command(**arguments: object) -> None:
        # Imports make much that lasts and little garbage, and looking through it would add a tenth to their time.
        gc.disable()
        try:
            imported = importlib.import_module(module)
        finally:
            gc.enable()
        getattr(imported, ENTRY)(**arguments)

    return command
