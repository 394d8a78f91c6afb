"""The small network, and each statistic through one change."""

from typing import Any

import numpy as np

from detectors import simulate
from study import page
from study.comparison import measure
from study.misspecified import cusum_for, guesses
from study.networks import draw_network
from study.setting import GRID, LABELS, NETWORKS, PAPER_WINDOWS, at_arl, build, models

CHANGE_AT = 600.0
UNTIL = {"small": 800.0, "large": 680.0}
# The first windows are not yet full.
SHOWN_FROM = 200.0


def run() -> dict[str, Any]:
    return {name: _statistics(name) for name in NETWORKS}


def _statistics(name: str) -> dict[str, tuple[list[float], float | None]]:
    """Each statistic, and its threshold if it has one."""
    pre, post = models(name)
    events = (*simulate(pre, UNTIL[name], seed=2, post=post, change_at=CHANGE_AT), UNTIL[name])
    detectors = {label: build(name, kind) for kind, label in LABELS.items()}
    detectors["CUSUM with\nwrong edges"] = cusum_for(pre, guesses(name)["Wrong edges"])
    traces = {label: detector.update(*events).statistic for label, detector in detectors.items()}
    steps = round(PAPER_WINDOWS[name]["glr"] / GRID)
    traces["CUSUM's rise\nin a window"] = traces["CUSUM"] - np.append(np.zeros(steps), traces["CUSUM"][:-steps])
    thresholds = {label: at_arl(measure(name, kind)["points"])["threshold"] for kind, label in LABELS.items()}
    return {label: (trace.tolist(), thresholds.get(label)) for label, trace in traces.items()}


def present(results: dict[str, Any]) -> dict[str, str]:
    with page.figure("study-network", height=2.6) as axes:
        pre, post = models("small")
        draw_network(axes, post, before=pre)
    with page.figure("study-traces", len(results["small"]), 2, height=8, sharex="col") as panels:
        for column, name in zip(panels.T, NETWORKS, strict=True):
            times = np.arange(GRID, UNTIL[name] + GRID, GRID)
            for axes, colour, (label, found) in zip(column, page.COLOURS, results[name].items(), strict=True):
                statistic, threshold = found
                axes.plot(times[times >= SHOWN_FROM], np.array(statistic)[times >= SHOWN_FROM], color=colour)
                if threshold:
                    axes.axhline(threshold, color="black", linestyle="--", linewidth=0.8)
                axes.axvspan(CHANGE_AT, UNTIL[name], color="0.92", zorder=0)
                axes.set(ylabel=label, xlim=(SHOWN_FROM, UNTIL[name]))
            column[0].set_title(name)
            column[-1].set_xlabel("Time")
        panels[0, 0].figure.align_ylabels()
    return {}
