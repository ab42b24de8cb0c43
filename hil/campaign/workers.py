"""Flies a campaign's rows in worker processes, on this computer's cores or on a Dask cluster."""

import contextlib
import functools
import itertools
import json
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from pathlib import Path

from ctrl_core.errors import InputError, require_extra
from ctrl_core.files.schema import FORMAT, Document, validate
from firmware_host.runtime.realtime import set_parent_death_signal
from hil.campaign.rows import METRIC_COLUMNS, RECOVERY_COLUMNS, RowFile
from hil.campaign.vehicle_loss import assess_loss
from hil.definitions.campaign import Campaign
from hil.runners.trials import simulation_of
from hil.scoring.results import lookup

PENDING_RUNS_PER_CORE = 3  # how many runs are submitted and unfinished at once
CONNECT_TIMEOUT_S = 10  # for the Dask scheduler


@functools.lru_cache(maxsize=1)
def _parse_campaign(text: str) -> Campaign:
    """Return the campaign that a JSON text defines. It is cached, so a worker validates it only once."""
    return validate(Campaign, json.loads(text), "campaign")


def fly_row(document: Document, inputs_folder: Path, row: int) -> Document:
    """Simulate one row of the campaign that `document` defines, and return the row's values by column name.

    A row whose scenario is not valid fails with the outcome "invalid".
    """
    campaign = _parse_campaign(json.dumps(document))
    input_columns = {"row": row, "group": campaign.group_name(row), **campaign.varied_values(row), "format": FORMAT}
    try:
        scenario = campaign.scenario_of(row, inputs_folder)
        simulation = simulation_of(scenario)
        summary = simulation.run()
    except InputError as error:  # the row's random values make no valid scenario
        return input_columns | {"passed": False, "outcome": "invalid", "message": str(error)}
    hazards = dict.fromkeys(event["hazard"] for event in summary["events"] if event["kind"] == "hazard")
    # A run that never armed has errors of zero, which would make the statistics look better than they are.
    metric_keys = METRIC_COLUMNS if summary["outcome"] != "never_armed" else ()
    result_columns = {
        key: lookup(summary, key) for key in ("passed", "outcome", "message", *metric_keys, *RECOVERY_COLUMNS)
    }
    is_recovered = False
    if "recovery" in summary:
        loss = assess_loss(scenario, summary, simulation.score)
        result_columns.update(loss)
        is_recovered = (not loss["lost"] or loss["hopeless"]) and not loss["needless_abort"]
    if campaign.passes_if == "recovered":
        result_columns["passed"] = is_recovered
    return input_columns | result_columns | {"hazards": " ".join(hazards)}


def _prepare_worker() -> None:
    """Make a worker process ignore Ctrl-C, which its parent handles, and die with its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    set_parent_death_signal(signal.SIGKILL)


@contextlib.contextmanager
def local_executor(jobs: int | None) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """Yield a pool of `jobs` worker processes, one for each core by default, and a function that returns its size."""
    jobs = jobs or len(os.sched_getaffinity(0))
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _prepare_worker)
    try:
        pool.submit(int).result()  # fork now, before there are threads or open files to inherit
        yield pool, lambda: jobs
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def cluster_executor(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """Yield an executor on the Dask cluster at `address`, and a function that returns its present number of threads."""
    require_extra("distributed", "cluster", "--scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers ({error}); check the address") from None
    with client:
        yield client.get_executor(pure=False), lambda: max(sum(client.nthreads().values()), 1)


def fly_rows(
    campaign: Campaign,
    inputs_folder: Path,
    rows: RowFile,
    executor: Executor,
    cores: Callable[[], int],
    progress: Callable[[int], None],
) -> None:
    """Fly each of the campaign's rows that `rows` lacks, and add it there when it finishes.

    Only a few runs for each core are submitted at once, so memory does not grow with the campaign. `cores` returns the
    number of workers, and `progress` receives the number of finished rows.
    """
    document = campaign.document()
    remaining = (row for row in range(campaign.rows) if row not in rows)
    pending: set[Future[Document]] = set()
    while True:
        free_slots = max(PENDING_RUNS_PER_CORE * cores() - len(pending), 0)
        pending |= {
            executor.submit(fly_row, document, inputs_folder, row) for row in itertools.islice(remaining, free_slots)
        }
        if not pending:
            return
        done, pending = wait(pending, return_when=FIRST_COMPLETED)
        results = [future.result() for future in done]
        rows.add(result for result in results if result["outcome"] != "interrupted")
        progress(len(rows))
