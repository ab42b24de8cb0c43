"""The kernel's parts keep to their layers. The calls between files are read from the compiled objects' symbols."""

import graphlib
import mmap
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from flying import FedKernel

from ctrl_core.kernel.binding import HAZARDS, MODES, REASONS, ffi, lib

ROOT = Path(__file__).parents[3]
KERNEL = ROOT / "ctrl_core/kernel/c"
PARTS = ["maths", "navigation", "supervisor", "guidance", "control", "allocation"]
LAYERS = [*PARTS, "."]  # the tick and the entry points are in the top folder
# With -Wcast-qual, no part can cast away the const on what it is given.
COMPILE = ["gcc", "-std=c11", "-Wall", "-Wextra", "-Wcast-qual", "-Wshadow", "-Wmissing-prototypes", "-Werror"]


def compile_calls(kernel, scratch):
    """For each C file, the file that defines each symbol that it uses from another."""
    defined_in, used_by = {}, {}
    for source in sorted(kernel.rglob("*.c")):
        name = source.relative_to(kernel)
        subprocess.run([*COMPILE, f"-I{kernel}", "-c", source, "-o", scratch / "file.o"], check=True)
        listing = subprocess.check_output(["nm", "--extern-only", scratch / "file.o"], text=True)
        symbols = [line.split()[-2:] for line in listing.splitlines()]
        used_by[name] = [symbol for kind, symbol in symbols if kind == "U"]
        defined_in |= {symbol: name for kind, symbol in symbols if kind != "U"}
    return {
        name: {symbol: defined_in[symbol] for symbol in used if symbol in defined_in} for name, used in used_by.items()
    }


def find_circle(calls):
    try:
        graphlib.TopologicalSorter({name: used.values() for name, used in calls.items()}).prepare()
    except graphlib.CycleError as error:
        return set(map(str, error.args[1]))
    return set()


def calls_to_later_layers(calls):
    return [
        (str(caller), symbol)
        for caller, used in calls.items()
        for symbol, callee in used.items()
        if LAYERS.index(str(callee.parent)) > LAYERS.index(str(caller.parent))
    ]


def code_of(path):
    return re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.DOTALL)


def files_of(part):
    return sorted((KERNEL / part).glob("*.[ch]"))


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    return compile_calls(KERNEL, tmp_path_factory.mktemp("objects"))


def test_no_files_call_each_other_in_a_circle(calls):
    assert find_circle(calls) == set()


def test_a_part_calls_only_the_parts_before_it(calls):
    assert calls_to_later_layers(calls) == []
    assert {str(callee.parent) for callee in calls[Path("tick.c")].values()} >= set(PARTS[1:])


def test_both_checks_find_a_planted_fault(tmp_path):
    for name, own, other in (("navigation/a.c", "a", "b"), ("guidance/b.c", "b", "a")):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(f"int a(void); int b(void); int {own}(void) {{ return {other}(); }}")
    calls = compile_calls(tmp_path, tmp_path)
    assert find_circle(calls) == {"navigation/a.c", "guidance/b.c"}
    assert calls_to_later_layers(calls) == [("navigation/a.c", "b")]


@pytest.mark.parametrize("part", PARTS)
def test_a_part_includes_only_the_public_headers_of_the_parts_before_it(part):
    allowed = {"common.h", *(f"{earlier}/{earlier}.h" for earlier in PARTS[: PARTS.index(part)])}
    own = {path.name for path in files_of(part)}
    assert f"{part}.h" in own
    for path in files_of(part):
        assert set(re.findall(r'#include "(.*)"', code_of(path))) - own <= allowed, path


@pytest.mark.parametrize("part", PARTS)
def test_a_part_holds_only_const_pointers_to_what_is_not_its_own(part):
    own = [*files_of(part), *files_of("maths")]  # the types in maths are plain values
    own_types = {name for path in own for name in re.findall(r"\} (pm_\w+);", code_of(path))}
    for path in files_of(part):
        writable = set(re.findall(r"(?<!const )\b(pm_\w+) \*", code_of(path)))
        assert writable <= own_types, path
        assert not [name for name in writable if name.endswith(("_config", "_inputs"))], path
        assert "pm_kernel" not in code_of(path), path


def test_every_function_in_a_header_has_a_comment():
    headers = [path for folder in (KERNEL, *ROOT.glob("*/c")) for path in folder.rglob("*.h")]
    declaration = re.compile(r"(.*)\n(?!typedef)[a-z][\w *]*?(\w+)\(")
    found = [(path.name, *match) for path in headers for match in declaration.findall(path.read_text())]
    assert {"pm_tick", "clamp", "sp_advance"} <= {name for _, _, name in found}
    assert [(file, name) for file, above, name in found if not above.endswith("*/") or "----" in above] == []


def test_it_flies_with_its_configuration_in_read_only_memory(tmp_path):
    usual, protected = FedKernel(controller__preset="extended"), FedKernel(controller__preset="extended")
    (tmp_path / "config").write_bytes(ffi.buffer(protected.kernel.config))
    with (tmp_path / "config").open("rb") as file:
        flash = ffi.from_buffer("pm_config *", mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    protected.c.config = flash
    for fed in (usual, protected):
        fed.run(5, depth=51)
        assert lib.pm_request(fed.c, lib.PM_MODE_SURFACE).granted
        fed.run(5, depth=51)
    assert protected.planes.any() and protected.planes.tolist() == usual.planes.tolist()
    assert ffi.sizeof("pm_kernel") < 16_000


def test_each_of_64_hazards_has_a_reason_of_its_own():
    numbers = [lib.pm_hazard_reason(hazard) for hazard in range(64)]
    others = {number for number, name in REASONS.items() if name not in HAZARDS}
    assert numbers[:32] == list(range(32))
    assert len(set(numbers) - others) == 64


def test_a_64th_hazard_forbids_arming_and_stops_the_vehicle(tmp_path):
    """In a copy of the kernel, the hazards are made up to 64, and the leak sensor raises the last."""
    kernel = shutil.copytree(KERNEL, tmp_path / "kernel")
    extra = "".join(f"PM_HAZARD_{number}, " for number in range(len(HAZARDS), 64))
    for name, old, new in (
        ("supervisor/modes.h", "PM_HAZARDS\n", f"{extra}PM_HAZARDS\n"),
        ("supervisor/hazards.c", "PM_HAZARD_LEAK,", "PM_HAZARD_63,"),
    ):
        (kernel / name).write_text((kernel / name).read_text().replace(old, new))
    sources = [ROOT / "tests/c/last_hazard.c", *kernel.rglob("*.c")]
    subprocess.run([*COMPILE, f"-I{kernel}", *sources, "-lm", "-o", tmp_path / "program"], check=True)
    refused_by, mode, reason, hazards = map(int, subprocess.check_output([tmp_path / "program"]).split())
    assert (refused_by, MODES[mode], reason, hazards >> 63) == (1 << 63, "stop", lib.pm_hazard_reason(63), 1)
