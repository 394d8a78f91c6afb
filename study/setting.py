"""The networks, the detectors and the measurement that the simulated experiments share."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from benchmarks.figures import network
from detectors import Cusum, Detector, Glr, HawkesModel, Scan, Score, Shewhart
from detectors.calibration import delay_curve, run_length_curve
from detectors.calibration.threshold import read_off
from detectors.compiled import Floats
from study.page import with_error

NETWORKS = ("small", "large")
LABELS = {"cusum": "CUSUM", "score": "Score", "glr": "GLR", "shewhart": "Shewhart", "scan": "Scan"}
PAPER_WINDOWS = {"small": {"score": 80, "glr": 80, "shewhart": 120}, "large": {"score": 40, "glr": 40, "shewhart": 60}}
GRID = 5.0
ARL = 5000
ARLS = (500, 1000, 2000, 5000, 10_000, 20_000, 50_000)

# The change comes this long after the start, when every statistic has settled.
SETTLE = 200.0

Point = dict[str, Any]


def models(name: str) -> tuple[HawkesModel, HawkesModel]:
    return network(f"{name}-pre"), network(f"{name}-post")


def with_weights(model: HawkesModel, weights: Floats) -> HawkesModel:
    """`weights` is indexed [target, source]."""
    targets, sources = np.nonzero(weights)
    return model.replace(sources=sources, targets=targets, weights=weights[targets, sources])


def build(name: str, kind: str, *, grid: float = GRID, window: float | None = None) -> Detector:
    pre, post = models(name)
    if kind == "cusum":
        return Cusum(pre, post, grid=grid)
    if kind == "scan":
        return Scan(pre, grid=grid)
    constructors: dict[str, Callable[..., Detector]] = {"score": Score, "glr": Glr, "shewhart": Shewhart}
    return constructors[kind](pre, window or PAPER_WINDOWS[name][kind], grid=grid)


def operating_points(
    detector: Detector,
    truth: tuple[HawkesModel, HawkesModel],
    arls: Sequence[float] = ARLS,
    *,
    runs: int,
    delay_runs: int = 1000,
    run_length: float = ARL,
    fixed: float | None = None,
) -> list[Point]:
    """The threshold and the EDD at each ARL. The EDD's error includes what the error in the threshold adds.

    Each point also gives the ARL at the threshold `fixed`, or else at its own.
    """
    pre, post = truth
    curve = run_length_curve(detector, run_length, truth=pre, runs=runs)
    found = [read_off(curve, arl) for arl in arls]
    thresholds = [max(level, 1e-9) for one in found for level in (one.interval[0], one.threshold, one.interval[1])]
    delays = delay_curve(detector, post, thresholds, truth=pre, settle=SETTLE, runs=delay_runs)
    return [
        {
            "asked": arl,
            "arl": one.arl,
            "arl_at_fixed": float(curve.arl_at(fixed or one.threshold)[0]),
            "extrapolated": one.extrapolated,
            "threshold": one.threshold,
            # A 95% interval is 3.92 standard errors wide.
            "threshold_error": (one.interval[1] - one.interval[0]) / 3.92,
            "delay": middle.mean,
            "delay_error": math.hypot(middle.error, (high.mean - low.mean) / 3.92),
        }
        for arl, one, low, middle, high in zip(arls, found, delays[::3], delays[1::3], delays[2::3], strict=True)
    ]


def at_arl(points: Sequence[Point], arl: float = ARL) -> Point:
    return next(point for point in points if point["asked"] == arl)


def delay_cell(point: Point) -> str:
    return with_error(point["delay"], point["delay_error"]) + (" †" if point["extrapolated"] else "")


def draw_curves(axes: Any, title: str, curves: Mapping[str, Sequence[Point]], *, log: bool = False) -> None:
    """EDD against ARL, with bars of one standard error. An extrapolated point is hollow."""
    for label, points in curves.items():
        arls, delays, errors, hollow = (
            np.array([point[key] for point in points]) for key in ("arl", "delay", "delay_error", "extrapolated")
        )
        seen = np.isfinite(delays) & np.isfinite(errors)
        line = axes.errorbar(arls[seen], delays[seen], errors[seen], marker="o", label=label, elinewidth=0.8)[0]
        axes.plot(arls[hollow], delays[hollow], "o", color=line.get_color(), markerfacecolor="white", zorder=3)
    axes.set(title=title, xlabel="ARL", ylabel="EDD", xscale="log", xticks=ARLS[::3])
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    if log:
        axes.set_yscale("log", subs=[])
        low, high = axes.get_ylim()
        axes.set_yticks(
            [tick for power in range(5) for first in (1, 2, 5) if low <= (tick := first * 10**power) <= high]
        )
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    else:
        axes.set_ylim(bottom=0)
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)


def add_legend(axes: Any) -> None:
    axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
