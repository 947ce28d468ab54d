"""The race's table and figure."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np

from .cells import QUICK, SETS, UNSEEN
from .common import geometric_mean, write_table
from .entrants import OURS, PEERS

#: A lead of over a thousand, which would swamp a mean.
OUTLIER = "path-nir"
HEADER = (
    "cell", "ours (s)", "fastest peer", "its time (s)", "lead", "lead at a tuned tol",
    "our suboptimality", "others (s)",
)  # fmt: skip


def report(results: dict[str, dict[str, dict[str, Any]]], folder: Path) -> None:
    """Write the table. But for one column, our figures are those of the default tol."""
    rows, leads = [], {}
    for cell, outcomes in results.items():
        times = {name: run.get("seconds", np.inf) for name, run in outcomes.items()}
        order = sorted(times, key=times.__getitem__)
        peer = next((n for n in order if n in PEERS and times[n] < np.inf), "none")
        own, theirs = outcomes.get(OURS, {}), times.get(peer, "")
        if theirs and own:
            leads[cell] = theirs / own["default"], theirs / times[OURS]
        others = ", ".join(
            f"{name} {outcomes[name].get('note') or format(times[name], '.3g')}"
            for name in order
            if name not in (OURS, peer)
        )
        ours, error = own.get("default", ""), own.get("default error", "")
        lead = leads.get(cell, ("", ""))
        rows.append([cell, ours, peer, theirs, *lead, error, others])
    leads.pop(OUTLIER, None)
    for name, cells in (SETS | {"quick": QUICK}).items():
        if among := [leads[cell] for cell in cells if cell in leads]:
            means = map(geometric_mean, zip(*among, strict=True))
            rows.append([f"mean of {len(among)}: {name}", "", "", "", *means, "", ""])
    write_table(folder / "race.md", HEADER, rows)
    if leads and importlib.util.find_spec("matplotlib"):
        _draw({cell: leads[cell][0] for cell in leads}, folder / "race.png")


def _draw(leads: dict[str, float], path: Path) -> None:
    from matplotlib.figure import Figure

    groups = {
        "data not used in development": [cell for cell in leads if cell in UNSEEN],
        "development cells": [cell for cell in leads if cell not in UNSEEN],
    }
    groups = {title: cells for title, cells in groups.items() if cells}
    figure = Figure(figsize=(7, 1.4 + 0.18 * len(leads)), layout="constrained")
    heights = [len(cells) for cells in groups.values()]
    panels = figure.subplots(len(groups), sharex=True, height_ratios=heights)
    for axes, (title, cells) in zip(np.ravel(panels), groups.items(), strict=True):
        cells.sort(key=leads.__getitem__)
        values = np.array([leads[cell] for cell in cells])
        colours = np.where(values >= 1, "tab:blue", "tab:red")
        bars = axes.barh(cells, values - 1, left=1, color=colours)
        axes.bar_label(bars, [f"{value:.1f}x" for value in values], padding=3)
        axes.axvline(1, color="black", linewidth=1)
        axes.set(xscale="log", title=title)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.use_sticky_edges = False
        axes.margins(x=0.12, y=0.01)
    axes.set_xlabel("time of the fastest peer / our time at the default tol")
    figure.savefig(path, dpi=110)
