"""The HTML report of a campaign."""

import shlex
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hil.campaign.statistics import DISTRIBUTION_METRICS, CampaignStatistics
from hil.campaign.summary import CampaignSummary, GroupSummary
from hil.report import html
from hil.scoring.results import REPORT_FILE

MAX_PLOTTED_GROUPS = 20
# One for each metric whose distribution is plotted, in the same order.
_AXIS_LABELS = (
    "largest control error (m)",
    "overshoot (m)",
    "largest cross-track error (m)",
    "mean plane rate (°/s)",
)


def _plot_distributions(statistics: CampaignStatistics) -> Figure:
    """Plot, for each metric and group, the fraction of runs at or above each value.

    The scale is logarithmic, because the rare large values are the ones that put a vehicle at risk.
    """
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    panels = figure.subplots(2, 2, squeeze=False)
    for panel, name, axis_label in zip(panels.flat, DISTRIBUTION_METRICS, _AXIS_LABELS, strict=True):
        for group, values in list(statistics.values[name].items())[:MAX_PLOTTED_GROUPS]:
            panel.step(
                np.sort(values),
                1 - np.arange(len(values)) / len(values),
                marker="." if len(values) < 30 else "",
                label=html.escape_plot_text(group),
            )
        panel.set(xlabel=axis_label, ylabel="share of runs at or beyond", yscale="log")
    panels[0, 0].legend()
    return figure


def _control_error_cells(group: GroupSummary) -> list[float | None]:
    """Return the group's median, 99th percentile and worst control error, or Nones if no run got under way."""
    errors = group.get("max_control_error_m")
    return [errors["p50"], errors["p99"], errors["max"]] if errors else [None, None, None]


def write_campaign_report(folder: Path, title: str, statistics: CampaignStatistics, summary: CampaignSummary) -> None:
    """Write a campaign's report into `folder`: its groups' statistics, their distributions and their worst runs."""
    groups = summary["groups"]
    group_rows = (
        [
            group["name"],
            group["runs"],
            group["failures"],
            "{:.2%} to {:.2%}".format(*group["failure_rate_95"]),
            *_control_error_cells(group),
            ", ".join(f"{count} {outcome}" for outcome, count in group["outcomes"].items()),
        ]
        for group in groups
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
    parts = [html.table(header, group_rows)]
    if statistics.values[DISTRIBUTION_METRICS[0]]:
        with html.plot_style():
            suffix = f" (the first {MAX_PLOTTED_GROUPS} groups)" if len(groups) > MAX_PLOTTED_GROUPS else ""
            parts += [
                html.heading(f"Distributions{suffix}"),
                html.embedded_image("Distributions", _plot_distributions(statistics)),
            ]
    for group in groups:
        rows = (
            [
                html.verdict_word(run["passed"]),
                run["max_control_error_m"],
                run["message"],
                f"planesman campaign {shlex.quote(str(folder))} --row {run['row']}",
            ]
            for run in group["worst"]
        )
        parts += [
            html.heading(f"Worst runs: {group['name']}"),
            html.table(["", "Control error (m)", "Outcome", "To fly it again"], rows),
        ]
    html.write_page(folder / REPORT_FILE, title, parts)
