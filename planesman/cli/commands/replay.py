"""`planesman replay`: run the controller again on a recording."""

import json
import sys

import typer

from planesman.cli import options
from planesman.cli.imports import gc_paused


def command(run: options.RunFolder, assignments: options.Assignments = None, as_json: options.AsJson = False) -> None:
    """Feed a recording to the controller and compare its commands. With --set, differences are not a failure."""
    with gc_paused():
        from ctrl_core.files.release import RELEASE
        from ctrl_core.files.toml import parse_overrides
        from hil.runners.replay import replay

    result = replay(run, parse_overrides(assignments or ()))
    if as_json:
        print(json.dumps(result, indent=2))
    elif result["identical"]:
        print(f"identical: all {result['ticks']} ticks command the same, to the bit")
    else:
        since = "" if result["first_difference_s"] is None else f", from {result['first_difference_s']:.2f} s"
        print(
            f"different: {result['ticks_differing']} of {result['ticks']} ticks{since}, and "
            f"{result['writes_differing']} writes; planes differ by up to "
            f"{result['max_plane_difference_deg']:.3g}°, RMS {result['rms_plane_difference_deg']:.3g}°"
        )
    if not result["same_release"]:
        print(
            f"planesman: it was recorded by another release, {result['recorded_by']}, and this is {RELEASE}; "
            "only that release is sure to replay it to the bit",
            file=sys.stderr,
        )
    if not result["whole"]:
        print("planesman: the recording is cut short or damaged; only what comes before was replayed", file=sys.stderr)
    raise typer.Exit(0 if result["identical"] or assignments else 1)
