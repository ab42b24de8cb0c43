"""Opens a campaign, chooses the folder for its results, and flies the rows that are not there yet."""

import contextlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from ctrl_core.errors import InputError
from ctrl_core.files.release import RELEASE
from ctrl_core.files.schema import validate
from ctrl_core.files.toml import find_settings_file, parse_overrides
from ctrl_core.settings.error_prefix import prefix_errors
from firmware_host.recording.folders import new_run_folder
from hil.campaign import workers
from hil.campaign.inputs import require_unchanged
from hil.campaign.rows import (
    CAMPAIGN_FILE,
    ROWS_FILE,
    RowFile,
    StoredCampaign,
    read_rows,
    read_stored_campaign,
    store_campaign,
)
from hil.definitions.campaign import BUILT_IN, Campaign, load_cases
from hil.runners.trials import simulation_of

CHECKED_GROUPS = 20  # how many groups are set up before anything is flown, to find bad settings early


def open_campaign(name: str, assignments: list[str]) -> StoredCampaign:
    """Load a campaign from a file, a built-in's name, or the folder of one that has begun."""
    if Path(name).is_dir() and name not in (path.stem for path in BUILT_IN.glob("*.toml")):
        if assignments:
            raise InputError(f"{name}: --set: a campaign that has begun cannot be changed; start a new one")
        return read_stored_campaign(Path(name))
    path = find_settings_file(name, BUILT_IN, "campaign")
    return StoredCampaign(validate(Campaign, load_cases(path, parse_overrides(assignments)), name), path.parent, {})


def prepare_results_folder(name: str, campaign: Campaign, inputs_folder: Path, out: Path | None) -> Path:
    """Return the folder for a campaign's results: the one in which it resumes, or else a new one.

    A new folder is made only after the campaign's first groups have been checked, and the campaign is stored in it.
    `name` is the campaign as the user gave it, and `out` is the folder that `--out` names.
    """
    has_begun = (Path(name) / CAMPAIGN_FILE).exists()
    if has_begun and (out is None or read_stored_campaign(Path(name)).release == RELEASE):
        if out and out.resolve() != Path(name).resolve():
            raise InputError(f"{out}: --out: a campaign resumes in its own folder; leave the flag out")
        return Path(name)
    if out and (out / CAMPAIGN_FILE).exists():
        if read_stored_campaign(out).campaign.document() != campaign.document():
            raise InputError(f"{out}: --out: it holds a different campaign; name a new folder")
        return out
    with prefix_errors(name):
        for group in range(min(len(campaign.groups), CHECKED_GROUPS)):
            simulation_of(campaign.scenario_of(campaign.first_row(group), inputs_folder))
    folder = new_run_folder(out, name)
    store_campaign(folder, campaign, inputs_folder)
    return folder


def fly_remaining_rows(
    folder: Path,
    campaign: Campaign,
    inputs_folder: Path,
    scheduler: str | None,
    jobs: int | None,
    progress_bar: AbstractContextManager[Callable[[float], None]],
) -> None:
    """Fly the rows that the folder lacks, on a Dask cluster or on local cores.

    `InputError` is raised if rows remain and either another release began the campaign or an input file has changed.
    """
    stored = read_stored_campaign(folder)
    if (release := stored.release) != RELEASE:
        if (finished := sum(1 for _ in read_rows(folder))) < campaign.rows:
            raise InputError(
                f"{folder}: its {finished} rows were flown by planesman {release}, and cannot be mixed with rows from "
                f"{RELEASE}, whose plant and checks may differ; they stay in {ROWS_FILE}. "
                f"Finish it with {release}, or fly it afresh with --out"
            )
        return
    with (
        workers.cluster_executor(scheduler) if scheduler else workers.local_executor(jobs) as (executor, cores),
        contextlib.closing(RowFile(folder, campaign)) as rows,
        progress_bar as progress,
    ):
        if len(rows) < campaign.rows:
            require_unchanged(stored.digests, inputs_folder)
        workers.fly_rows(campaign, inputs_folder.resolve(), rows, executor, cores, progress)
