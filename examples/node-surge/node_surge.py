"""Page's CUSUM for one node whose rate is multiplied by a known factor."""

import math
from typing import Any

import numpy as np

from detectors import CustomDetector, Evidence, HawkesModel


class NodeSurge(CustomDetector):
    def __init__(self, model: HawkesModel, *, node: str, factor: float = 3.0, **settings: Any) -> None:
        self.node, self.factor = model.nodes.index(node), factor
        self.rate = model.mean_rates()[self.node]
        super().__init__(model, **settings)

    def blank(self) -> dict[str, Any]:
        return {"evidence": 0.0}

    def step(self, state: dict[str, Any], times: np.ndarray, nodes: np.ndarray, begin: float, end: float) -> float:
        count, expected = np.count_nonzero(nodes == self.node), self.rate * (end - begin)
        state["evidence"] = max(0.0, state["evidence"] + count * math.log(self.factor) - (self.factor - 1) * expected)
        return float(state["evidence"])

    def explain(self) -> list[Evidence]:
        return [Evidence(self.node, None, self.state["evidence"], self.factor - 1)]
