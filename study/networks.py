"""A drawing of a model: nodes on a circle, sized by baseline, and arrows as thick as their weights."""

from typing import Any

import numpy as np

from detectors import HawkesModel
from study.page import COLOURS


def draw_network(axes: Any, model: HawkesModel, *, before: HawkesModel | None = None) -> None:
    """Edges that `before` lacks are orange."""
    angles = np.linspace(0, 2 * np.pi, len(model.nodes), endpoint=False)
    places, old = np.column_stack([np.sin(angles), np.cos(angles)]), (before or model).matrix().toarray()
    sizes = 100 + 200 * model.baseline / model.baseline.max()
    axes.scatter(*places.T, s=sizes, color=COLOURS[5], zorder=2)
    for name, place in zip(model.nodes, places, strict=True):
        axes.text(*place, name, ha="center", va="center_baseline")
    for source, target, weight in zip(model.sources, model.targets, model.weights, strict=True):
        colour, width = "black" if old[target, source] else COLOURS[1], 0.4 + 3 * weight
        if source == target:
            axes.scatter(*1.14 * places[source], s=120, facecolor="none", edgecolor=colour, linewidth=width)
        else:
            bent = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.15", "shrinkA": 9, "shrinkB": 9}
            axes.annotate("", places[target], places[source], arrowprops=bent | {"color": colour, "lw": width})
    axes.set(aspect="equal", xlim=(-1.25, 1.25), ylim=(-1.25, 1.25))
    axes.set_axis_off()
