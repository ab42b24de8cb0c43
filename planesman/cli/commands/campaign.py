"""`planesman campaign`: fly a sweep or a Monte Carlo campaign."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ctrl_core.errors import InputError
from planesman.cli import options
from planesman.cli.imports import gc_paused

if TYPE_CHECKING:
    from hil.campaign.summary import CampaignSummary


def _print_groups(summary: "CampaignSummary") -> None:
    """Print each group's failure rate, its control error and its worst row."""
    from hil.scoring.results import format_value

    for group in summary["groups"]:
        low, high = group["failure_rate_95"]
        errors = ", ".join(
            f"{key} {format_value(value)}" for key, value in group.get("max_control_error_m", {}).items()
        )
        print(
            f"{group['name']}: {group['failures']} of {group['runs']} failed ({low:.2%} to {high:.2%});",
            f"control error (m) {errors}" if "max_control_error_m" in group else "none set off",
        )
        if recovery := group.get("recovery"):
            print("  " + ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in recovery.items()))
        if group["failures"]:
            worst = group["worst"][0]  # failures rank first
            outcomes = ", ".join(f"{count} {outcome}" for outcome, count in group["outcomes"].items())
            print(f"  {outcomes}; the worst is row {worst['row']}: {worst['message']}")
    print("results in", summary["folder"])


def command(
    name: Annotated[
        str,
        typer.Argument(
            metavar="CAMPAIGN",
            help="A campaign file, the built-in robustness or homecoming, or a campaign's folder to resume.",
        ),
    ],
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, max=1024, help="Local processes. Default: one a core.")] = None,
    row: Annotated[int | None, typer.Option(min=0, help="Fly this row alone, with a recording and a report.")] = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Run a sweep or a Monte Carlo campaign. Run it again on the same folder to resume."""
    with gc_paused():
        from concurrent.futures import BrokenExecutor

        from hil.campaign.folder import fly_remaining_rows, open_campaign, prepare_results_folder
        from hil.campaign.inputs import require_unchanged
        from hil.campaign.statistics import CampaignStatistics
        from hil.report.drawing import can_plot
        from hil.scoring.results import SUMMARY_FILE
        from planesman.cli.commands.sim import simulate_and_exit
        from planesman.cli.progress import progress_bar

    campaign, files, digests, _ = open_campaign(name, assignments or [])
    if row is not None:
        if row >= campaign.rows:
            raise InputError(f"--row {row}: this campaign's rows are 0 to {campaign.rows - 1}")
        require_unchanged(digests, files)
        simulate_and_exit(campaign.scenario_of(row, files), f"{Path(name).stem}-row-{row}", out, as_json, record=True)
    folder = prepare_results_folder(name, campaign, files, out)
    try:
        fly_remaining_rows(folder, campaign, files, scheduler, jobs, progress_bar(name, campaign.rows))
    except (KeyboardInterrupt, BrokenExecutor):
        print(f"planesman: interrupted; resume with: planesman campaign {folder}", file=sys.stderr)
        raise typer.Exit(1) from None
    statistics = CampaignStatistics(folder)
    summary = statistics.summary()
    (folder / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    if can_plot():
        from hil.report.campaign import write_campaign_report

        write_campaign_report(folder, campaign.description or name, statistics, summary)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _print_groups(summary)
    raise typer.Exit(0 if summary["passed"] else 1)
