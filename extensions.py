"""The four cffi modules: the kernel, the quickest codecs, the plant, and kernel and plant in closed loop."""

import re
from pathlib import Path

from cffi import FFI

KERNEL, WIRE, PLANT, BENCH = map(Path, ("ctrl_core/kernel/c", "firmware_host/c", "sim_plant/c", "hil/c"))
# Contraction is off so that every processor rounds alike. Dropping errno changes no value.
FLAGS = ["-std=c11", "-O3", "-Wall", "-Wextra", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden"]


def declarations(header: Path, seen: set[Path]) -> str:
    """A header without its directives, with the headers of its own folder written in where it includes them."""
    seen.add(header)

    def included(directive: re.Match[str]) -> str:
        other = header.parent / (directive[1] or header.name)
        return declarations(other, seen) if other.exists() and other not in seen else ""

    return re.sub(r'^#(?:include "(.*)"|.*)$', included, header.read_text(encoding="utf-8"), flags=re.MULTILINE)


def extension(module: str, header: Path, sources: list[Path], *uses: FFI) -> FFI:
    """A cffi module whose declarations are `header` itself, compiled with `sources`: C files, or folders of them."""
    builder, folders = FFI(), [KERNEL, *filter(Path.is_dir, sources)]
    for other in uses:
        builder.include(other)
    builder.cdef(declarations(header, set()))
    builder.set_source(
        module,
        f'#include "{header.name}"',
        sources=[str(path) for source in sources for path in sorted(source.glob("*.c")) or [source]],
        depends=[str(path) for folder in folders for path in sorted(folder.glob("*.h"))],
        include_dirs=[str(folder) for folder in folders],
        extra_compile_args=FLAGS,
        libraries=["m"],
    )
    return builder


kernel = extension("ctrl_core.kernel._native", KERNEL / "planesman.h", [KERNEL])
wire = extension("firmware_host._native", WIRE / "wire.h", [WIRE, KERNEL / "inputs.c"], kernel)
plant = extension("sim_plant._native", PLANT / "plant.h", [PLANT])
closed_loop = extension("hil._native", BENCH / "closed_loop.h", [KERNEL, PLANT, BENCH], kernel, plant)
