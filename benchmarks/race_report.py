"""The race's table and figure."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np

from .cells import FIRST, MODELS, QUICK, SECOND, TABLES
from .common import geometric_mean, write_table
from .entrants import OURS, PEERS

#: The lead on path-nir is so large that it would swamp a mean.
MEANS = {
    "first cells": list(FIRST),
    "second cells": [cell for cell in SECOND if cell != "path-nir"],
    "of both, with path-nir": [*FIRST, *SECOND],
    "tables": list(TABLES),
    "other models": list(MODELS),
    "quick cells": list(QUICK),
}


def report(results: dict[str, dict[str, dict[str, Any]]], folder: Path) -> None:
    rows, leads = [], {}
    for cell, outcomes in results.items():
        times = {
            name: outcome.get("seconds", np.inf) for name, outcome in outcomes.items()
        }
        peer = min(
            (name for name in times if name in PEERS), key=times.get, default=None
        )
        ours, theirs = times.get(OURS, np.inf), times.get(peer, np.inf)
        if np.isfinite(theirs) and OURS in times:
            leads[cell] = theirs / ours
        others = [
            f"{name} {outcomes[name].get('note') or format(times[name], '.3g')}"
            for name in sorted(times, key=times.get)
            if name not in (OURS, peer)
        ]
        default, lead = outcomes.get(OURS, {}).get("default", ""), leads.get(cell, "")
        rows.append(
            [cell, ours, peer or "none", theirs, lead, default, ", ".join(others)]
        )
    for name, cells in MEANS.items():
        if among := [leads[cell] for cell in cells if cell in leads]:
            label = f"geometric mean of {len(among)} {name}"
            rows.append([label, "", "", "", geometric_mean(among), "", ""])
    header = ["cell", "ours (s)", "fastest peer", "its time (s)", "lead"]
    header += ["ours at the default tol (s)", "others (s)"]
    write_table(folder / "race.md", header, rows)
    if leads and importlib.util.find_spec("matplotlib"):
        _draw(leads, folder / "race.png")


def _draw(leads: dict[str, float], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 1.2 + 0.2 * len(leads)), layout="constrained")
    axes = figure.subplots()
    names = sorted(leads, key=leads.get)
    colours = ["tab:blue" if leads[name] >= 1 else "tab:red" for name in names]
    bars = axes.barh(names, [leads[name] - 1 for name in names], left=1, color=colours)
    axes.bar_label(bars, [f"{leads[name]:.1f}x" for name in names], padding=3)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(x=0.15, y=0.01)
    axes.set_xlabel("time of the fastest peer / our time")
    figure.savefig(path, dpi=110)
