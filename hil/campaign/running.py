"""Flies a campaign's rows, on this machine's cores or on a Dask cluster. Both are an `Executor`."""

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
from firmware_host.runtime.realtime import end_with_parent
from hil.campaign.homecoming import homecoming
from hil.campaign.rows import FIGURES, RECOVERY, RowFile
from hil.definitions.campaign import Campaign
from hil.runners.trials import simulation_of
from hil.scoring.results import lookup

IN_HAND_PER_CORE = 3
CONNECT_PATIENCE_S = 10


@functools.lru_cache(maxsize=1)
def _campaign_of(text: str) -> Campaign:
    return validate(Campaign, json.loads(text), "campaign")


def fly_row(document: Document, files: Path, row: int) -> Document:
    campaign = _campaign_of(json.dumps(document))
    known = {"row": row, "group": campaign.group_name(row), **campaign.varied_values(row), "format": FORMAT}
    try:
        scenario = campaign.scenario_of(row, files)
        simulation = simulation_of(scenario)
        summary = simulation.run()
    except InputError as error:  # a draw that makes no valid scenario
        return known | {"passed": False, "outcome": "invalid", "message": str(error)}
    hazards = dict.fromkeys(event["hazard"] for event in summary["events"] if event["kind"] == "hazard")
    flown = FIGURES if summary["outcome"] != "never_armed" else ()  # its errors of zero would flatter the rest
    figures = {key: lookup(summary, key) for key in ("passed", "outcome", "message", *flown, *RECOVERY)}
    is_recovered = False
    if "recovery" in summary:
        ending = homecoming(scenario, summary, simulation.score)
        figures.update(ending)
        is_recovered = (not ending["lost"] or ending["hopeless"]) and not ending["needless_abort"]
    if campaign.passes_if == "recovered":
        figures["passed"] = is_recovered
    return known | figures | {"hazards": " ".join(hazards)}


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent(signal.SIGKILL)


@contextlib.contextmanager
def local_cores(jobs: int | None) -> Iterator[tuple[Executor, Callable[[], int]]]:
    jobs = jobs or len(os.sched_getaffinity(0))
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _prepare_worker)
    try:
        pool.submit(int).result()  # fork now, before there are threads or open files to inherit
        yield pool, lambda: jobs
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    require_extra("distributed", "cluster", "--scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_PATIENCE_S)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers ({error}); check the address") from None
    with client:
        yield client.get_executor(pure=False), lambda: max(sum(client.nthreads().values()), 1)


def fly_rows(
    campaign: Campaign,
    files: Path,
    rows: RowFile,
    executor: Executor,
    cores: Callable[[], int],
    progress: Callable[[int], None],
) -> None:
    """Only a few runs are in hand at once, so memory does not grow with the campaign."""
    document = campaign.document()
    waiting = (row for row in range(campaign.rows) if row not in rows)
    in_hand: set[Future[Document]] = set()
    while True:
        room = max(IN_HAND_PER_CORE * cores() - len(in_hand), 0)
        in_hand |= {executor.submit(fly_row, document, files, row) for row in itertools.islice(waiting, room)}
        if not in_hand:
            return
        done, in_hand = wait(in_hand, return_when=FIRST_COMPLETED)
        results = [future.result() for future in done]
        rows.add(result for result in results if result["outcome"] != "interrupted")
        progress(len(rows))
