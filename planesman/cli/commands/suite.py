"""`planesman suite`: fly a set of scenarios on the bench."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ctrl_core.errors import InputError
from planesman.cli import options
from planesman.cli.imports import gc_paused


def command(
    name: Annotated[str, typer.Argument(metavar="SUITE", help="A suite file, or the built-in hazards.")] = "hazards",
    only: Annotated[list[str] | None, typer.Option(metavar="CASE", help="Fly just this case. Repeatable.")] = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
    junit: options.Junit = None,
) -> None:
    """Fly a set of scenarios on the bench, in lockstep. The built-in one provokes every hazard."""
    with gc_paused():
        from firmware_host.recording.folders import new_run_folder
        from hil.definitions.suite import load_suite
        from hil.report.junit import check_junit_path, write_junit
        from hil.runners.suite import fly_case
        from hil.scoring.results import summary_lines
        from planesman.cli.progress import progress_bar

    check_junit_path(junit)
    cases = load_suite(name)
    if unknown := [case for case in only or () if case not in cases]:
        raise InputError(f"--only {unknown[0]}: no such case; use one of {', '.join(cases)}")
    chosen, folder, summaries = only or list(cases), new_run_folder(out, Path(name).stem), []
    with progress_bar(name, len(chosen)) as progress:
        for case in chosen:
            summaries.append(summary := fly_case(cases[case], case, folder))
            progress(len(summaries))
            if not as_json:
                lines = list(summary_lines(summary))
                print(*(lines[:1] if summary["passed"] else lines), sep="\n", flush=True)
            if summary["outcome"] == "interrupted":
                break
    passed = sum(summary["passed"] for summary in summaries)
    if junit:
        write_junit(summaries, junit)
    print(
        json.dumps(summaries, indent=2) if as_json else f"{passed} of {len(chosen)} cases passed; results in {folder}"
    )
    raise typer.Exit(0 if passed == len(chosen) else 1)
