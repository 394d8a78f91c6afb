"""What moves the three thresholds that the paper prints: an ARL of 5,000 on 8 nodes, at grid 0.1 and window 60."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from detectors import Cusum, Detector, Glr, HawkesModel, Score, fisher_from_events, simulate
from detectors.calibration import run_length_curve
from detectors.calibration.threshold import read_off
from detectors.compiled import Floats, Indices
from detectors.fitting.newton import maximise
from study import page
from study.cache import cached
from study.setting import ARL, models, with_weights

PAPER = {"cusum": 6.319, "score": 148.2, "glr": 37.66}
WINDOW, FINE, COARSE, WIDTH = 60.0, 0.1, 5.0, 5.0
EDGE_COUNTS = (16, 62)
SHORT_SAMPLE = 500.0
# The GLR's threshold is the level that this many peaks reach in as many ARLs.
PEAKS = 16

Estimate = tuple[float, float]


def run() -> dict[str, Any]:
    pre, _ = _network(None)
    fisher = fisher_from_events(pre, *simulate(pre, SHORT_SAMPLE, seed=3))
    cases = {
        "`small`": _as_defined(None),
        **{f"{edges} edges": _as_defined(edges) for edges in EDGE_COUNTS},
        "`small`, baselines fitted": {"glr": _glr_threshold(pre, fits_baselines=True)},
        f"{EDGE_COUNTS[0]} edges, baselines fitted": {
            "glr": _glr_threshold(_network(EDGE_COUNTS[0])[0], fits_baselines=True)
        },
        f"`small`, Fisher blocks from a run of {SHORT_SAMPLE:.0f}": {
            "score": _calibrated(Score(pre, WINDOW, fisher=fisher, grid=FINE), runs=100)
        },
    }
    return {"cases": cases, "disagreement": _disagreement(pre)}


def _network(edges: int | None) -> tuple[HawkesModel, HawkesModel]:
    """`small`, or its nodes and its change with this many random edges, whose weights into a node add to about 0.5."""
    pre, post = models("small")
    if edges is None:
        return pre, post
    change = (post.matrix() - pre.matrix()).toarray()
    weights = np.zeros_like(change)
    places = np.random.default_rng(edges).choice(np.flatnonzero(change == 0), edges, replace=False)
    weights.flat[places] = 0.5 * len(change) / edges
    return with_weights(pre, weights), with_weights(pre, weights + change)


@cached
def _as_defined(edges: int | None) -> dict[str, Estimate]:
    pre, post = _network(edges)
    return {
        "cusum": _calibrated(Cusum(pre, post, grid=FINE), runs=200),
        "score": _calibrated(Score(pre, WINDOW, grid=FINE), runs=100),
        "glr": _glr_threshold(pre, fits_baselines=False),
    }


def _disagreement(model: HawkesModel) -> float:
    """The most by which `Glr` differs from the formula, over one ARL."""
    times, nodes = simulate(model, ARL, seed=2)
    trace, ratio = Glr(model, WINDOW, grid=COARSE).update(times, nodes), _definition(model, times, nodes, False)
    is_whole = trace.times >= WINDOW
    return float(np.abs(trace.statistic[is_whole] - [ratio(end) for end in trace.times[is_whole]]).max())


def _calibrated(detector: Detector, runs: int) -> Estimate:
    found = read_off(run_length_curve(detector, ARL, runs=runs), ARL)
    return found.threshold, (found.interval[1] - found.interval[0]) / 3.92


def _glr_threshold(model: HawkesModel, *, fits_baselines: bool) -> Estimate:
    """Peaks are found on a coarse grid and measured on the fine one, which spares most of the fits."""
    times, nodes = simulate(model, PEAKS * ARL, seed=1)
    ratio = _definition(model, times, nodes, fits_baselines)
    ends = np.arange(2 * WINDOW, PEAKS * ARL - COARSE, COARSE)
    heights, peaks = np.array([ratio(end) for end in ends]), []
    for _ in range(5 * PEAKS):
        end = ends[heights.argmax()]
        peaks.append(max(map(ratio, np.arange(end - COARSE, end + COARSE, FINE))))
        heights[np.abs(ends - end) < WINDOW] = -math.inf
    peaks.sort(reverse=True)
    # The number of peaks above a level is Poisson.
    spread = round(math.sqrt(PEAKS))
    return peaks[PEAKS - 1], (peaks[PEAKS - 1 - spread] - peaks[PEAKS - 1 + spread]) / 2


def _definition(model: HawkesModel, times: Floats, nodes: Indices, fits_baselines: bool) -> Callable[[float], float]:
    """The GLR of the window that ends at a time, from the paper's formula. It shares no code with `Glr`."""
    size, weights = len(model.nodes), model.matrix().toarray()
    excite = functools.partial(_excitation, size)
    excitation = excite(times, nodes)
    log_rates = np.log(model.baseline[nodes] + (weights[nodes] * excitation).sum(axis=1))

    def ratio(end: float) -> float:
        begin = end - WINDOW
        oldest, first, settled, last = times.searchsorted([begin - WIDTH, begin, begin + WIDTH, end])
        felt, inside = slice(oldest, last), slice(first, last)
        exposure = np.bincount(nodes[felt], _mass(end - times[felt]) - _mass(begin - times[felt]), size)
        total = WINDOW * model.baseline.sum() + (weights @ exposure).sum() - log_rates[inside].sum()

        restarted = np.vstack([excite(times[first:settled], nodes[first:settled]), excitation[settled:last]])
        columns = np.vstack([np.ones(last - first), restarted.T]).astype(np.float32)
        costs = np.append(WINDOW, np.bincount(nodes[inside], _mass(end - times[inside]), size))
        # A high price holds a baseline down on its floor.
        prices = costs if fits_baselines else np.append(1000 * WINDOW, costs[1:])
        for node, baseline in enumerate(model.baseline):
            own, values = np.ascontiguousarray(columns[:, nodes[inside] == node]), np.zeros(size + 1)
            values[0] = baseline
            maximise(own, prices, values * (1e-6 if fits_baselines else 1.0), values)
            total += np.log(values @ own).sum() - values @ costs
        return float(total)

    return ratio


def _excitation(size: int, times: Floats, nodes: Indices) -> Floats:
    """[event, source], for a kernel of decay 1."""
    excitation = np.zeros((len(times), size))
    for back in range(1, len(times)):
        lags = times[back:] - times[:-back]
        if not len(causes := np.flatnonzero(lags <= WIDTH)):
            break
        excitation[causes + back, nodes[causes]] += np.exp(-lags[causes])
    return excitation


def _mass(lags: Floats) -> Floats:
    return np.asarray(-np.expm1(-lags.clip(0, WIDTH)))


def present(results: dict[str, Any]) -> dict[str, str]:
    rows = [
        [case, *(page.with_error(*found[kind]) if kind in found else "" for kind in PAPER)]
        for case, found in results["cases"].items()
    ]
    return {
        "thresholds": page.table(["Case", "CUSUM", "Score", "GLR"], [["The paper", *PAPER.values()], *rows]),
        "disagreement": f"{results['disagreement']:.1g}",
    }
