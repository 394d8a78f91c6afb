"""What truncating the kernel costs the CUSUM, when the data's own kernel is not truncated."""

from typing import Any

import numpy as np

from detectors import Cusum, Exponential, HawkesModel, simulate
from study import page
from study.setting import GRID, NETWORKS, add_legend, draw_curves, models, operating_points

WIDTHS = {"Width 1": 1.0, "Width 2": 2.0, "Width 5": 5.0, "No truncation": None}
CHANGE_AT, UNTIL = 200.0, 300.0


def run() -> dict[str, Any]:
    curves = {
        name: {
            label: operating_points(Cusum(*_truncated(name, width), grid=GRID), _truncated(name, None), runs=300)
            for label, width in WIDTHS.items()
        }
        for name in NETWORKS
    }
    return {**curves, "traces": _traces()}


def _truncated(name: str, width: float | None) -> tuple[HawkesModel, HawkesModel]:
    pre, post = models(name)
    kernel = Exponential(1.0, width)
    return pre.replace(kernel=kernel), post.replace(kernel=kernel)


def _traces() -> dict[str, list[float]]:
    pre, post = _truncated("small", None)
    events = simulate(pre, UNTIL, seed=2, post=post, change_at=CHANGE_AT)
    cusums = {label: Cusum(*_truncated("small", width), grid=GRID) for label, width in WIDTHS.items()}
    return {label: cusum.update(*events, until=UNTIL).statistic.tolist() for label, cusum in cusums.items()}


def present(results: dict[str, Any]) -> dict[str, str]:
    with page.figure("study-width", 1, 3, height=2.8) as (left, *panels):
        for statistic in results["traces"].values():
            left.plot(np.arange(GRID, UNTIL + GRID, GRID), statistic)
        left.axvspan(CHANGE_AT, UNTIL, color="0.92", zorder=0)
        left.set(title="One run on small", xlabel="Time", ylabel="CUSUM", xlim=(0, UNTIL))
        for axes, name in zip(panels, NETWORKS, strict=True):
            draw_curves(axes, name, results[name])
        add_legend(panels[0])
    return {}
