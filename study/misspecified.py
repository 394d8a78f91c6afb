"""The CUSUM when its post-change model is wrong."""

from typing import Any

import numpy as np

from detectors import Cusum, HawkesModel, Score
from detectors.compiled import Floats
from study import page
from study.comparison import measure
from study.setting import (
    ARL,
    GRID,
    NETWORKS,
    PAPER_WINDOWS,
    add_legend,
    delay_cell,
    draw_curves,
    models,
    operating_points,
    with_weights,
)


def run() -> dict[str, Any]:
    results: dict[str, Any] = {"busier source": _with_busier_source()}
    for name in NETWORKS:
        pre, post = models(name)
        results[name] = {
            label: operating_points(cusum_for(pre, added), (pre, post), runs=300)
            for label, added in guesses(name).items()
        }
    return results


def guesses(name: str) -> dict[str, Floats]:
    """What each guess adds to the pre-change weights, indexed [target, source]."""
    pre, post = models(name)
    true = (post.matrix() - pre.matrix()).toarray()
    wrong, fewer = np.zeros_like(true), true.copy()
    if name == "small":
        node = pre.node_index
        wrong[node["1"], node["6"]] = wrong[node["7"], node["1"]] = true.max()
        fewer[node["3"], node["1"]] = 0.0
    else:
        random = np.random.default_rng(0)
        wrong.flat[random.choice(np.flatnonzero(true == 0), 200, replace=False)] = true.max()
        fewer.flat[random.choice(np.flatnonzero(true), 50, replace=False)] = 0.0
    return {
        "True model": true,
        "Weights at 200%": 2 * true,
        "Weights at 50%": true / 2,
        "Extra edges": true + wrong,
        "Missing edges": fewer,
        "Wrong edges": wrong,
    }


def cusum_for(pre: HawkesModel, added: Floats) -> Cusum:
    return Cusum(pre, with_weights(pre, pre.matrix().toarray() + added), grid=GRID)


def _with_busier_source() -> dict[str, Any]:
    """`small` with the baselines of nodes 2 and 4 exchanged, so that the edge 2→1 carries more of the change."""
    pre, post = models("small")
    baseline, pair = pre.baseline.copy(), [pre.node_index["2"], pre.node_index["4"]]
    baseline[pair] = baseline[pair[::-1]]
    pre, post = pre.replace(baseline=baseline), post.replace(baseline=baseline)
    detectors = {
        "Missing edges": cusum_for(pre, guesses("small")["Missing edges"]),
        "Score": Score(pre, PAPER_WINDOWS["small"]["score"], grid=GRID),
    }
    return {label: operating_points(one, (pre, post), [ARL], runs=300)[0] for label, one in detectors.items()}


def present(results: dict[str, Any]) -> dict[str, str]:
    with page.figure("study-misspecified", 1, 2) as panels:
        for axes, name in zip(panels, NETWORKS, strict=True):
            curves = results[name] | {"Score": measure(name, "score")["points"]}
            draw_curves(axes, name, curves, log=True)
        add_legend(panels[0])
    cusum, score = map(delay_cell, results["busier source"].values())
    return {"busier-source": f"{cusum} against the score's {score}"}
