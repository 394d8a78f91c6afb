"""EDD against ARL for every detector, and whether the calibrated thresholds hold on fresh data."""

import math
from typing import Any

import numpy as np

from detectors import Detector, Trace
from detectors.calibration import information
from detectors.calibration.threshold import with_limits
from detectors.simulation import simulate_in_parts
from study import page
from study.cache import cached
from study.setting import (
    ARL,
    LABELS,
    NETWORKS,
    add_legend,
    at_arl,
    build,
    delay_cell,
    draw_curves,
    models,
    operating_points,
)

FRESH_ALARMS, FRESH_SEED = 400, 77


def run() -> dict[str, Any]:
    return {name: {kind: measure(name, kind) for kind in LABELS} for name in NETWORKS}


@cached
def measure(name: str, kind: str) -> dict[str, Any]:
    detector = build(name, kind)
    # These are the runs of `calibrate` on its defaults, so the threshold at the usual ARL is the one that it gives.
    points = operating_points(detector, models(name), runs=1000, delay_runs=4000)
    return {"points": points, "fresh": _time_between_alarms(with_limits(detector, at_arl(points)["threshold"]))}


def _time_between_alarms(detector: Detector) -> tuple[float, float]:
    """On one long stream, with the detector restarting as it does in use. It shares no method with calibration."""
    parts = simulate_in_parts(detector.model, FRESH_ALARMS * ARL, seed=FRESH_SEED)
    trace = Trace.join([detector.update(times, nodes) for times, nodes in parts])
    gaps = np.diff(trace.times[trace.crossed], prepend=0.0)
    return float(gaps.mean()), float(gaps.std() / math.sqrt(len(gaps)))


def present(results: dict[str, Any]) -> dict[str, str]:
    with page.figure("study-comparison", 1, 2) as panels:
        for axes, name in zip(panels, NETWORKS, strict=True):
            draw_curves(axes, name, {LABELS[kind]: one["points"] for kind, one in results[name].items()}, log=True)
        add_legend(panels[0])

    rows = [
        [
            label,
            *(delay_cell(at_arl(results[name][kind]["points"])) for name in NETWORKS),
            *(page.with_error(*results[name][kind]["fresh"]) for name in NETWORKS),
        ]
        for kind, label in LABELS.items()
    ]
    theory = []
    for name in NETWORKS:
        rates, threshold = information(*models(name)), at_arl(results[name]["cusum"]["points"])["threshold"]
        figures = (threshold, rates.threshold_bound(ARL), rates.kl_rate, rates.mean_field, rates.delay_bound(threshold))
        theory.append([f"`{name}`", *(f"{figure:#.3g}" for figure in figures)])
    return {
        "comparison": page.table(["Detector", "EDD, `small`", "EDD, `large`", "ARL, `small`", "ARL, `large`"], rows),
        "theory": page.table(["Network", "b", "Guaranteed b", "KL", "Mean-field KL", "b/KL"], theory),
    }
