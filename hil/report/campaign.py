"""The report of a campaign."""

import shlex
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hil.campaign.statistics import DISTRIBUTED, Tally
from hil.campaign.summary import CampaignSummary, GroupSummary
from hil.report import html
from hil.scoring.results import REPORT

MAX_PLOTTED_GROUPS = 20
_TITLES = (
    "largest control error (m)",
    "overshoot (m)",
    "largest cross-track error (m)",
    "mean plane rate (°/s)",
)


def _distributions(tally: Tally) -> Figure:
    """The share of runs beyond each value, on a log scale: the tails are what loses vehicles."""
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    panels = figure.subplots(2, 2, squeeze=False)
    for panel, name, title in zip(panels.flat, DISTRIBUTED, _TITLES, strict=True):
        for group, values in list(tally.values[name].items())[:MAX_PLOTTED_GROUPS]:
            panel.step(
                np.sort(values),
                1 - np.arange(len(values)) / len(values),
                marker="." if len(values) < 30 else "",
                label=html.plain(group),
            )
        panel.set(xlabel=title, ylabel="share of runs at or beyond", yscale="log")
    panels[0, 0].legend()
    return figure


def _control_error_cells(group: GroupSummary) -> list[float | None]:
    """Return the group's median, 99th percentile and worst control error, or Nones if no run got under way."""
    errors = group.get("max_control_error_m")
    return [errors["p50"], errors["p99"], errors["max"]] if errors else [None, None, None]


def write_campaign_report(folder: Path, title: str, tally: Tally, summary: CampaignSummary) -> None:
    groups = summary["groups"]
    overview = (
        [
            g["name"],
            g["runs"],
            g["failures"],
            "{:.2%} to {:.2%}".format(*g["failure_rate_95"]),
            *_control_error_cells(g),
            ", ".join(f"{count} {outcome}" for outcome, count in g["outcomes"].items()),
        ]
        for g in groups
    )
    header = [
        "Group",
        "Runs",
        "Failed",
        "Failure rate, 95 % interval",
        "Control error (m): median",
        "p99",
        "worst",
        "Outcomes",
    ]
    parts = [html.table(header, overview)]
    if tally.values[DISTRIBUTED[0]]:
        with html.styled():
            more = f" (the first {MAX_PLOTTED_GROUPS} groups)" if len(groups) > MAX_PLOTTED_GROUPS else ""
            parts += [html.heading(f"Distributions{more}"), html.picture("Distributions", _distributions(tally))]
    for group in groups:
        rows = (
            [
                html.verdict(w["passed"]),
                w["max_control_error_m"],
                w["message"],
                f"planesman campaign {shlex.quote(str(folder))} --row {w['row']}",
            ]
            for w in group["worst"]
        )
        parts += [
            html.heading(f"Worst runs: {group['name']}"),
            html.table(["", "Control error (m)", "Outcome", "To fly it again"], rows),
        ]
    html.write_page(folder / REPORT, title, parts)
