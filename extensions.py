"""The three cffi modules: the kernel, the plant, and the two in closed loop."""

import re
from pathlib import Path

from cffi import FFI

KERNEL, PLANT, BENCH = Path("ctrl_core/kernel/c"), Path("sim_plant/c"), Path("hil/c")
# Contraction is off so that every processor rounds alike. Dropping errno changes no value.
FLAGS = ["-std=c11", "-O3", "-Wall", "-Wextra", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden"]


def declarations(header: Path, seen: set[Path]) -> str:
    """A header without its directives, with the headers of its own folder written in where it includes them."""
    seen.add(header)

    def included(directive: re.Match[str]) -> str:
        other = header.parent / (directive[1] or header.name)
        return declarations(other, seen) if other.exists() and other not in seen else ""

    return re.sub(r'^#(?:include "(.*)"|.*)$', included, header.read_text(encoding="utf-8"), flags=re.MULTILINE)


def extension(module: str, header: Path, folders: list[Path], *uses: FFI) -> FFI:
    """A cffi module whose declarations are `header` itself, compiled with the C files in `folders`."""
    builder = FFI()
    for other in uses:
        builder.include(other)
    builder.cdef(declarations(header, set()))
    builder.set_source(
        module,
        f'#include "{header.name}"',
        sources=[str(path) for folder in folders for path in sorted(folder.glob("*.c"))],
        depends=[str(path) for folder in [KERNEL, *folders] for path in sorted(folder.glob("*.h"))],
        include_dirs=[str(folder) for folder in [KERNEL, *folders]],
        extra_compile_args=FLAGS,
        libraries=["m"],
    )
    return builder


kernel = extension("ctrl_core.kernel._native", KERNEL / "planesman.h", [KERNEL])
plant = extension("sim_plant._native", PLANT / "plant.h", [PLANT])
closed_loop = extension("hil._native", BENCH / "closed_loop.h", [KERNEL, PLANT, BENCH], kernel, plant)
