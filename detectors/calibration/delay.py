"""EDD, the mean delay from a change to the alarm given no earlier one, and the window that makes it least."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors.calibration.curve import FEWEST_CROSSINGS, mean_first_alarms
from detectors.calibration.runs import Change, Progress, Records, affordable_time, repeat, require_effort, watch
from detectors.calibration.threshold import WORK_PER_RUN, calibrate, require_arl, with_limits
from detectors.cusum import Cusum
from detectors.detector import Detector
from detectors.errors import InputError
from detectors.model import HawkesModel
from detectors.windows.window import WindowDetector

PILOT_STREAM, DELAY_STREAM = 2, 3
PILOT_RUNS = 8
WINDOW_FACTOR = 1.5


class Delay(NamedTuple):
    """A mean and its standard error. Both are infinite if too few runs saw the change to tell."""

    mean: float
    error: float


def expected_delay(
    detector: Detector,
    post: HawkesModel,
    *,
    runs: int = 400,
    seed: int = 0,
    progress: Progress | None = None,
) -> Delay:
    """The EDD at the detector's own threshold, for a change to `post` that comes after it has settled."""
    if detector.threshold is None:
        raise InputError("the detector has no threshold or upper limit, so no delay can be measured")
    return delay_curve(detector, post, [detector.threshold], runs=runs, seed=seed, progress=progress)[0]


def delay_curve(
    detector: Detector,
    post: HawkesModel,
    thresholds: Sequence[float],
    *,
    truth: HawkesModel | None = None,
    settle: float | None = None,
    runs: int = 400,
    seed: int = 0,
    progress: Progress | None = None,
) -> list[Delay]:
    """The EDD at each threshold, from one set of runs. The change comes `settle` after the start.

    Until then the data follows `truth`, which defaults to the detector's model. Earlier events excite nothing after
    it, unless the detector is a CUSUM that carries its history.
    """
    require_effort(runs, seed)
    detector = with_limits(detector, max(thresholds), getattr(detector, "lower", None))
    history = detector.history if isinstance(detector, Cusum) else "restart"
    change = Change(post, detector.memory + 20 * detector.grid if settle is None else settle, history)

    def records(length: float, count: int, stream: int, progress: Progress | None = None) -> list[Records]:
        def run(random: np.random.Generator) -> Records:
            trace = watch(detector, truth or detector.model, length, random, change)
            return Records.of(trace.times, np.where(trace.crossed, math.inf, trace.statistic))

        return repeat(run, count, (seed, stream), progress)

    # A few runs find how long the others need to be.
    length = max(change.after, 20 * detector.grid)
    longest = max(affordable_time(detector, WORK_PER_RUN), 2 * length)
    while length < longest and not all(_has_alarmed(run) for run in records(length, PILOT_RUNS, PILOT_STREAM)):
        length *= 2
    length = min(2 * length, longest)

    means, crossings = mean_first_alarms(records(length, runs, DELAY_STREAM, progress), length, np.array(thresholds))
    return [
        Delay(float(column[0]), float(column[1:].std())) if count >= FEWEST_CROSSINGS else Delay(math.inf, math.inf)
        for column, count in zip(means.T, crossings, strict=True)
    ]


def choose_window(
    detector: Detector,
    post: HawkesModel,
    arl: float,
    *,
    runs: int = 200,
    seed: int = 0,
    progress: Progress | None = None,
) -> float:
    """The window with the least EDD at this ARL, in whole grid steps. `progress` starts again for each one tried.

    The search walks both ways from the detector's own window, until two in a row are no better. All windows see the
    same simulated data, so they are compared more precisely than each is measured.
    """
    if not isinstance(detector, WindowDetector):
        raise InputError(f"a {detector.kind} detector has no window to choose")
    require_arl(arl, detector.grid)
    delays: dict[int, float] = {}

    def delay_at(steps: int) -> float:
        if steps not in delays:
            trial = detector.with_window(steps * detector.grid)
            trial = calibrate(trial, arl, runs=runs, seed=seed, progress=progress).applied_to(trial)
            delays[steps] = expected_delay(trial, post, runs=2 * runs, seed=seed).mean
        return delays[steps]

    most = max(int(arl / 4 / detector.grid), 1)
    best = first = min(max(round(detector.window / detector.grid), 1), most)
    for factor, rounded in ((WINDOW_FACTOR, math.ceil), (1 / WINDOW_FACTOR, math.floor)):
        steps, misses = first, 0
        while misses < 2 and 1 <= (steps := rounded(steps * factor)) <= most:
            best, misses = (steps, 0) if delay_at(steps) < delay_at(best) else (best, misses + 1)
    if math.isinf(delay_at(best)):
        raise InputError(f"no window near {detector.window:g} detects this change, so none can be chosen")
    return float(f"{best * detector.grid:.15g}")


def _has_alarmed(run: Records) -> bool:
    return bool(run.values.max(initial=run.before) == math.inf)
