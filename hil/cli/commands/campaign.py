"""planesman campaign"""

import contextlib
import json
import sys
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Annotated

import typer

from ctrl_core.errors import InputError
from ctrl_core.files.release import RELEASE
from ctrl_core.files.schema import Document, validate
from ctrl_core.files.toml import find, parse_overrides
from firmware_host.recording.folders import new_run_folder
from hil.campaign import running
from hil.campaign.inputs import require_unchanged
from hil.campaign.rows import CAMPAIGN_FILE, ROWS, RowFile, StoredCampaign, read_rows, store_campaign, stored_campaign
from hil.campaign.statistics import Tally
from hil.cli import options
from hil.cli.commands.sim import simulate
from hil.cli.progress import counting_bar
from hil.definitions.campaign import BUILT_IN, Campaign, load_cases
from hil.report.drawing import can_plot
from hil.runners.trials import simulation_of
from hil.scoring.results import SUMMARY, lookup, shown

CHECKED_GROUPS = 20


def _load(name: str, assignments: list[str]) -> StoredCampaign:
    if Path(name).is_dir() and name not in (path.stem for path in BUILT_IN.glob("*.toml")):
        if assignments:
            raise InputError(f"{name}: --set: a campaign that has begun cannot be changed; start a new one")
        return stored_campaign(Path(name))
    path = find(name, BUILT_IN, "campaign")
    return StoredCampaign(validate(Campaign, load_cases(path, parse_overrides(assignments)), name), path.parent, {})


def _folder(name: str, campaign: Campaign, files: Path, out: Path | None) -> Path:
    begun = (Path(name) / CAMPAIGN_FILE).exists()
    if begun and (out is None or stored_campaign(Path(name)).release == RELEASE):
        if out and out.resolve() != Path(name).resolve():
            raise InputError(f"{out}: --out: a campaign resumes in its own folder; leave the flag out")
        return Path(name)
    if out and (out / CAMPAIGN_FILE).exists():
        if stored_campaign(out).campaign.document() != campaign.document():
            raise InputError(f"{out}: --out: it holds a different campaign; name a new folder")
        return out
    with options.blaming(name):
        for group in range(min(len(campaign.groups), CHECKED_GROUPS)):
            simulation_of(campaign.scenario_of(campaign.first_row(group), files))
    folder = new_run_folder(out, name)
    store_campaign(folder, campaign, files)
    return folder


def _fly(name: str, folder: Path, campaign: Campaign, files: Path, scheduler: str | None, jobs: int | None) -> None:
    try:
        with (
            running.cluster(scheduler) if scheduler else running.local_cores(jobs) as (executor, cores),
            contextlib.closing(RowFile(folder, campaign)) as rows,
            counting_bar(name, campaign.rows) as progress,
        ):
            if len(rows) < campaign.rows:
                require_unchanged(stored_campaign(folder).digests, files)
            running.fly_rows(campaign, files.resolve(), rows, executor, cores, progress)
    except (KeyboardInterrupt, BrokenExecutor):
        print(f"planesman: interrupted; resume with: planesman campaign {folder}", file=sys.stderr)
        raise typer.Exit(1) from None


def _print(summary: Document) -> None:
    for group in summary["groups"]:
        low, high = group["failure_rate_95"]
        errors = ", ".join(
            f"{key} {shown(lookup(group, f'max_control_error_m.{key}'))}" for key in ("p50", "p99", "max")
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
    campaign, files, digests, _ = _load(name, assignments or [])
    if row is not None:
        if row >= campaign.rows:
            raise InputError(f"--row {row}: this campaign's rows are 0 to {campaign.rows - 1}")
        require_unchanged(digests, files)
        simulate(campaign.scenario_of(row, files), f"{Path(name).stem}-row-{row}", out, as_json, record=True)
    folder = _folder(name, campaign, files, out)
    if (release := stored_campaign(folder).release) == RELEASE:
        _fly(name, folder, campaign, files, scheduler, jobs)
    elif (flown := sum(1 for _ in read_rows(folder))) < campaign.rows:
        raise InputError(
            f"{folder}: its {flown} rows were flown by planesman {release}, and cannot be mixed with rows from "
            f"{RELEASE}, whose plant and checks may differ; they stay in {ROWS}. "
            f"Finish it with {release}, or fly it afresh with --out"
        )
    tally = Tally(folder)
    summary = tally.summary() | {"folder": str(folder)}
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    if can_plot():
        from hil.report.campaign import write_campaign_report

        write_campaign_report(folder, campaign.description or name, tally, summary)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _print(summary)
    raise typer.Exit(0 if summary["passed"] else 1)
