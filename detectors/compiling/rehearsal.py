"""Uses the compiled loops in each of their forms, on small made-up data, so that they are compiled."""

import numpy as np

from detectors.baseline import Schedule
from detectors.compiled import Counts, Floats
from detectors.cusum import Cusum
from detectors.cusum.block import CROWDED
from detectors.detector import Detector
from detectors.fitting import fit, goodness_of_fit, log_likelihood
from detectors.kernels import Exponential, Kernel, PowerLaw
from detectors.learning import learn
from detectors.model import HawkesModel
from detectors.scan import Scan
from detectors.simulation import simulate
from detectors.windows import Glr, Score, Shewhart, fisher_from_events

NODES, UNTIL = ("a", "b"), 300.0
EXPONENTIAL, POWER_LAW = Exponential(1.0, 5.0), PowerLaw(2.0, 1.0, 5.0)


def rehearse_learning() -> None:
    """The loops of `learn` and of the scan that it sets up, which are all that most users need."""
    learned = learn(*simulate(_model(EXPONENTIAL, 0.9), UNTIL, seed=0), NODES)
    _watch(Scan(learned.model, learned.tuning, grid=learned.grid, threshold=learned.threshold))


def rehearse() -> None:
    """Every loop."""
    rehearse_learning()
    pre = _model(EXPONENTIAL, 0.2)
    times, nodes = simulate(pre, UNTIL, seed=0)
    fit(times, nodes, NODES, kernel=POWER_LAW, period=UNTIL / 3, slots=2)
    for model in (pre, _model(POWER_LAW, 0.2, Schedule((0.0, 5.0), (1.0, 2.0), 10.0))):
        log_likelihood(model, times, nodes)
        goodness_of_fit(model, times, nodes)
        _watch(Score(model, 20.0, fisher=fisher_from_events(model, times, nodes), grid=1.0))
        for detector in (Scan(model, grid=1.0), Glr(model, 20.0, grid=1.0), Shewhart(model, 20.0, grid=1.0)):
            _watch(detector)
        # The CUSUM has loops for one exponential kernel, for two, and for any others.
        for kernel in (EXPONENTIAL, Exponential(2.0, 5.0), POWER_LAW):
            cusum = Cusum(model, _model(kernel, 0.5), grid=1.0)
            _watch(cusum)
            list(cusum.split(1)[0].partials(times, nodes, 0.0, 1.0, 0.0))
    Cusum(pre, _model(EXPONENTIAL, 0.5), grid=1.0).update(*_burst(0.0, 2 * CROWDED), 1.0)


def _burst(start: float, size: int) -> tuple[Floats, Counts]:
    return start + np.arange(size) / size, np.arange(size) % len(NODES)


def _model(kernel: Kernel, weight: float, schedule: Schedule | None = None) -> HawkesModel:
    return HawkesModel(NODES, [1.0, 1.0], kernel, sources=[0], targets=[1], weights=[weight], schedule=schedule)


def _watch(detector: Detector) -> None:
    """Normal events, a rush of them, and a silence."""
    detector.update(*simulate(detector.model, UNTIL, seed=1), UNTIL)
    detector.explain()
    detector.update(*_burst(UNTIL, 200), UNTIL + 3)
    detector.explain()
    detector.update([], [], 2 * UNTIL)
    detector.explain()
