"""Reads and writes the files in a campaign's folder: its definition, and a CSV row for each finished run."""

import csv
import fcntl
import io
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ctrl_core.errors import InputError
from ctrl_core.files.release import FIRST_RELEASE, RELEASE
from ctrl_core.files.schema import FORMAT, Document, require_format, validate
from ctrl_core.files.text import escape_spreadsheet_formula
from hil.campaign.inputs import file_digests
from hil.definitions.campaign import Campaign

CAMPAIGN_FILE = "campaign.json"
ROWS_FILE = "rows.csv"
# The dotted keys of a run's summary that become columns of its row: the metrics, and then the recovery.
METRIC_COLUMNS = (
    "sim_time_s",
    *(
        f"tracking.{name}_m"
        for name in ("overshoot", "max_cross_track", "rms_cross_track", "max_control_error", "min_depth")
    ),
    *("navigation.drift_percent", "fins.travel_deg", "fins.mean_rate_degps", "fins.max_deg"),
    *("navigation.within_stated_percent", "navigation.mean_stated_m", "navigation.rms_horizontal_error_m"),
)
RECOVERY_COLUMNS = tuple(f"recovery.{name}" for name in ("state", "aborted", "time_s", "max_depth_m", "distance_m"))


class StoredCampaign(NamedTuple):
    """A campaign's definition, with what is needed to resume it safely."""

    campaign: Campaign
    inputs_folder: Path  # where the files that it names are
    digests: dict[str, str]  # of those files, when it began
    release: str = RELEASE  # the release that flew its rows


def read_stored_campaign(folder: Path) -> StoredCampaign:
    """Read `campaign.json` from a campaign's folder, or raise `InputError` if there is no valid one."""
    try:
        stored = json.loads((folder / CAMPAIGN_FILE).read_bytes())
        stored_format, document, inputs_folder = stored["format"], stored["campaign"], Path(stored["files"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder}: not a campaign's folder; it has no readable {CAMPAIGN_FILE}") from None
    require_format(stored_format, folder / CAMPAIGN_FILE)
    return StoredCampaign(
        validate(Campaign, document, str(folder / CAMPAIGN_FILE)),
        folder / inputs_folder,
        stored.get("digests", {}),
        stored.get("version", FIRST_RELEASE),
    )


def store_campaign(folder: Path, campaign: Campaign, inputs_folder: Path) -> None:
    """Write `campaign.json` to `folder`: the definition, the release, and the input files' location and digests."""
    document = campaign.document()
    stored = {
        "format": FORMAT,
        "version": RELEASE,
        "files": os.path.relpath(inputs_folder.resolve(), folder.resolve()),  # so that the two can be moved together
        "digests": file_digests(document, inputs_folder),
        "campaign": document,
    }
    (folder / CAMPAIGN_FILE).write_text(json.dumps(stored), encoding="utf-8")


def read_rows(folder: Path) -> Iterator[dict[str, str]]:
    """Yield each row of a campaign's `rows.csv`, as text by column name. There are none if the file is missing."""
    if (folder / ROWS_FILE).exists():
        with (folder / ROWS_FILE).open(newline="", encoding="utf-8-sig") as file:
            yield from csv.DictReader(file)


class RowFile:
    """A campaign's `rows.csv`, open for adding rows and locked against a second run of the campaign.

    Rows are appended as they finish, a line each, so an interruption loses only the runs in progress. `row in file`
    says whether that row number has been flown.
    """

    def __init__(self, folder: Path, campaign: Campaign) -> None:
        self._path = folder / ROWS_FILE
        self._columns = [
            "row",
            "group",
            "passed",
            "outcome",
            *METRIC_COLUMNS,
            *RECOVERY_COLUMNS,
            *("lost", "hopeless", "cut_short", "needless_abort"),
            "hazards",
            "message",
            *campaign.varied_keys,
            "format",
        ]
        self._lock = (folder / CAMPAIGN_FILE).open("rb")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise InputError(f"{folder}: this campaign is running already; wait for it, or stop it") from None
        header = self._csv_line(self._columns)
        # The slice drops a last line that an interruption left unfinished.
        lines = self._path.read_bytes().split(b"\n")[:-1] if self._path.exists() else []
        if lines and (lines[0] + b"\n" != header or not all(line.partition(b",")[0].isdigit() for line in lines[1:])):
            self._lock.close()
            raise InputError(f"{self._path}: it has been edited; restore it, or start afresh in another folder")
        self._lines = {int(line.partition(b",")[0]): line + b"\n" for line in lines[1:]}
        self._rewrite()

    def __contains__(self, row: int) -> bool:
        return row in self._lines

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, rows: Iterable[Document]) -> None:
        """Append the rows of finished runs to the file."""
        new_lines = {row["row"]: self._csv_line(row.get(column) for column in self._columns) for row in rows}
        with self._path.open("ab") as file:
            file.writelines(new_lines.values())
        self._lines |= new_lines

    def close(self) -> None:
        """Sort the file by row number, and release the lock.

        Once sorted, the file does not depend on which worker ran each row, or when.
        """
        with self._lock:
            self._rewrite()

    def _rewrite(self) -> None:
        """Replace the file atomically with the header and all the rows, in order of row number."""
        draft = self._path.with_suffix(".draft")
        with draft.open("wb") as file:
            file.write(self._csv_line(self._columns))
            file.writelines(self._lines[row] for row in sorted(self._lines))
        draft.replace(self._path)

    @staticmethod
    def _csv_line(values: Iterable[object]) -> bytes:
        """Return the values as one line of CSV.

        Lists, tables and booleans are written as JSON. Text is put on one line, and escaped so that a spreadsheet does
        not take it for a formula.
        """
        cells = (json.dumps(v) if isinstance(v, list | dict | bool) else v for v in values)
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerow(
            escape_spreadsheet_formula(" ".join(cell.splitlines())) if isinstance(cell, str) else cell for cell in cells
        )
        return text.getvalue().encode()
