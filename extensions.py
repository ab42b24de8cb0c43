"""The four cffi modules: the kernel, the quickest codecs, the plant, and kernel and plant in closed loop."""

import re
from pathlib import Path

from cffi import FFI

KERNEL, WIRE, PLANT, BENCH = map(Path, ("ctrl_core/kernel/c", "firmware_host/c", "sim_plant/c", "hil/c"))
# Contraction is off so that every processor rounds alike. Dropping errno changes no value.
FLAGS = ["-std=c11", "-O3", "-Wall", "-Wextra", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden"]
# As clang-format lays one out: on one line, or down to a brace in the first column.
INLINE_FUNCTION = re.compile(r"^static inline [^{]*\{(?:[^\n]*\}$|.*?^\}$)", flags=re.MULTILINE | re.DOTALL)
DIRECTIVE = re.compile(r'^#(?:include "(.*)"|.*)$', flags=re.MULTILINE)


def declarations(header: Path, root: Path, seen: set[Path]) -> str:
    """Return a header as cffi can read it: with no directives and no inline functions.

    The headers that it includes are written in, once each, if they are beside it or under `root`.
    """
    seen.add(header)

    def included_text(directive: re.Match[str]) -> str:
        candidates = [folder / directive[1] for folder in (header.parent, root)] if directive[1] else []
        other = next(filter(Path.exists, candidates), None)
        return declarations(other, root, seen) if other and other not in seen else ""

    return DIRECTIVE.sub(included_text, INLINE_FUNCTION.sub("", header.read_text(encoding="utf-8")))


def extension(module: str, header: Path, sources: list[Path], *uses: FFI) -> FFI:
    """Return a cffi module that declares what `header` does, compiled from `sources`: C files, or folders of them."""
    builder, folders = FFI(), [KERNEL, *filter(Path.is_dir, sources)]
    for other in uses:
        builder.include(other)
    builder.cdef(declarations(header, header.parent, set()))
    builder.set_source(
        module,
        f'#include "{header.name}"',
        sources=[str(path) for source in sources for path in sorted(source.rglob("*.c")) or [source]],
        depends=[str(path) for folder in folders for path in sorted(folder.rglob("*.h"))],
        include_dirs=[str(folder) for folder in folders],
        extra_compile_args=FLAGS,
        libraries=["m"],
    )
    return builder


kernel = extension("ctrl_core.kernel._native", KERNEL / "planesman.h", [KERNEL])
wire = extension("firmware_host._native", WIRE / "wire.h", [WIRE, KERNEL / "readings.c"], kernel)
plant = extension("sim_plant._native", PLANT / "plant.h", [PLANT])
closed_loop = extension("hil._native", BENCH / "closed_loop.h", [KERNEL, PLANT, BENCH], kernel, plant)
