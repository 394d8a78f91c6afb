"""How the grid step changes the ARL, the EDD and the work of EM, on `small`."""

from typing import Any

import numpy as np
from matplotlib.ticker import StrMethodFormatter

from detectors import Glr, simulate
from study import page
from study.cache import cached
from study.setting import ARL, LABELS, add_legend, build, models, operating_points
from study.thresholds import WINDOW

GRIDS = (0.1, 0.5, 1.0, 5.0, 10.0, 25.0, 50.0)

# A fine grid has many steps, so each point gets a number of steps rather than a span of time.
STEPS = {"cusum": 10_000_000, "score": 2_000_000, "glr": 300_000, "shewhart": 10_000_000}


def run() -> dict[str, Any]:
    pre, _ = models("small")
    iterations = []
    for grid in GRIDS:
        glr, until = Glr(pre, WINDOW, grid=grid), max(2000.0, 500 * grid)
        glr.update(*simulate(pre, until, seed=1), until=until)
        iterations.append(glr.mean_iterations)
    return {"points": {kind: [_point(kind, grid) for grid in GRIDS] for kind in STEPS}, "iterations": iterations}


@cached
def _point(kind: str, grid: float) -> dict[str, Any]:
    span = STEPS[kind] * grid
    runs = int(np.clip(span / ARL, 50, 200))
    length, delay_runs = min(span / runs, ARL), int(np.clip(span / 300, 100, 600))
    fixed = None if grid == GRIDS[0] else _point(kind, GRIDS[0])["threshold"]
    detector, truth = build("small", kind, grid=grid, window=None if kind == "shewhart" else WINDOW), models("small")
    return operating_points(detector, truth, [ARL], runs=runs, delay_runs=delay_runs, run_length=length, fixed=fixed)[0]


def present(results: dict[str, Any]) -> dict[str, str]:
    with page.figure("study-grid", 1, 3, height=2.8, sharex=True) as (left, middle, right):
        for kind, row in results["points"].items():
            arls, delays, errors = ([point[key] for point in row] for key in ("arl_at_fixed", "delay", "delay_error"))
            left.plot(GRIDS, arls, marker="o")
            middle.errorbar(GRIDS, delays, errors, marker="o", elinewidth=0.8, label=LABELS[kind])
        right.plot(GRIDS, results["iterations"], marker="o", color=page.COLOURS[2])
        titles = (f"ARL at the threshold for grid {GRIDS[0]}", f"EDD at ARL {ARL:,}", "EM iterations a step")
        for axes, title in zip((left, middle, right), titles, strict=True):
            axes.set(title=title, xlabel="Grid", xscale="log", ylim=(0, None))
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
            axes.grid(alpha=0.25)
        add_legend(middle)
    return {}
