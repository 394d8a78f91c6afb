"""The threshold that gives a stated ARL, the mean time to a false alarm.

Beyond the measured part of the curve, log ARL is continued in a straight line. That is right for a CUSUM, unless its
change is too faint to detect within one run. For other detectors the curve may bend, and the interval leaves that error
out. Shewhart's bends upwards, so its limit errs towards fewer false alarms.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from detectors.calibration.curve import FEWEST_CROSSINGS, RunLengthCurve
from detectors.calibration.runs import FEWEST_RUNS, Progress, Records, affordable_time, repeat, require_effort, watch
from detectors.compiled import Floats
from detectors.detector import Detector, Trace
from detectors.errors import InputError, require_positive
from detectors.model import HawkesModel
from detectors.windows.shewhart import Shewhart, is_whole

Watcher = TypeVar("Watcher", bound=Detector)

# A run is as long as the ARL, unless that takes more events or steps than this.
WORK_PER_RUN = 50_000
FEWEST_STEPS = 2
FALSE_ALARM_STREAM = 1

# The curve is measured up to the threshold that this share of runs crosses, and extrapolated beyond.
TOP_SHARE = 0.04

# Where a run sees only part of a cycle, it is cut into this many. Otherwise those at the cycle's worst hours would all
# alarm, and as only a run's first alarm counts, the rate of alarms there would be missed.
CUTS_IN_A_LONG_CYCLE = 20


class Calibration(NamedTuple):
    """A `threshold` and the `arl` it gives, each with a 95% interval. `lower` is a Shewhart chart's lower limit.

    `arl` differs from the one asked for where the statistic is a count. If `extrapolated`, the intervals assume that
    log ARL goes on in a straight line.
    """

    threshold: float
    interval: tuple[float, float]
    arl: float
    arl_interval: tuple[float, float]
    extrapolated: bool
    lower: float | None = None

    def applied_to(self, detector: Watcher) -> Watcher:
        """A fresh detector with these limits."""
        return with_limits(detector, self.threshold, self.lower)


def calibrate(
    detector: Detector, arl: float, *, runs: int = 1000, seed: int = 0, progress: Progress | None = None
) -> Calibration:
    """Find the threshold at which `detector` alarms every `arl`, on average, on data simulated from its own model.

    The ARL achieved has a relative standard error of about 1.3/√`runs`. A Shewhart chart that has a lower limit gets
    a new one too, with half of the false alarms on each side.

    >>> from detectors import Exponential, HawkesModel, Shewhart
    >>> chart = Shewhart(HawkesModel(["a"], [10.0], Exponential(1.0)), window=1.0, grid=1.0)
    >>> calibrate(chart, arl=600.0).threshold  # a Poisson count with mean 10 exceeds 20 once in 630 times
    20.0
    """
    if isinstance(detector, Shewhart) and detector.lower is not None:
        return _calibrate_both_sides(detector, arl, runs, seed, progress)
    return read_off(run_length_curve(detector, arl, runs=runs, seed=seed, progress=progress), arl)


def run_length_curve(
    detector: Detector,
    arl: float,
    *,
    truth: HawkesModel | None = None,
    runs: int = 1000,
    seed: int = 0,
    progress: Progress | None = None,
) -> RunLengthCurve:
    """The ARL at every threshold, from runs that are sized to measure it best near `arl`.

    The data follows `truth`, which defaults to the detector's model.
    """
    return _curves(detector, truth or detector.model, arl, [lambda trace: trace.statistic], runs, seed, progress)[0]


def require_arl(arl: float, grid: float) -> None:
    if require_positive("the ARL", arl) < FEWEST_STEPS * grid:
        raise InputError(
            f"an ARL of {arl:g} is under {FEWEST_STEPS} grid steps of {grid:g}; "
            "it is a time in the model's unit, not a probability"
        )


def with_limits(detector: Watcher, threshold: float | None, lower: float | None = None) -> Watcher:
    twin = copy.copy(detector)
    twin.threshold = threshold
    if isinstance(twin, Shewhart):
        twin.lower = lower
    return twin.fresh(detector.start)


def _curves(
    detector: Detector,
    truth: HawkesModel,
    arl: float,
    signals: Sequence[Callable[[Trace], Floats]],
    runs: int,
    seed: int,
    progress: Progress | None,
) -> list[RunLengthCurve]:
    require_effort(runs, seed)
    require_arl(arl, detector.grid)
    affordable = affordable_time(detector, WORK_PER_RUN)
    # A run must outlast the detector's warm-up. If that is dear, there are fewer runs.
    shortest = max(10 * min(detector.memory, arl), 20 * detector.grid)
    length = max(min(arl, affordable), shortest)
    runs = max(min(runs, round(runs * affordable / length)), min(runs, 2 * FEWEST_RUNS))
    enough = max(TOP_SHARE * runs, FEWEST_CROSSINGS)
    if truth.baseline_table.period > length / 5:
        cuts = min(CUTS_IN_A_LONG_CYCLE, int(length / shortest))
        length, runs = length / cuts, runs * cuts
    length = math.ceil(length / detector.grid) * detector.grid
    free = with_limits(detector, None)

    def run(random: np.random.Generator) -> list[Records]:
        # Half a step more, so that rounding cannot lose the last one.
        trace = watch(free, truth, length + detector.grid / 2, random)
        return [Records.of(trace.times, signal(trace)) for signal in signals]

    by_run = repeat(run, runs, (seed, FALSE_ALARM_STREAM), progress)
    return [RunLengthCurve.of(records, length, enough) for records in zip(*by_run, strict=True)]


def read_off(curve: RunLengthCurve, arl: float) -> Calibration:
    thresholds = curve.threshold_for(arl)
    threshold = max(float(thresholds[0]) if curve.is_count else float(f"{thresholds[0]:.6g}"), 0.0)
    arls = curve.arl_at(threshold)
    # A threshold must be positive, and these do what zero would.
    threshold = threshold or (0.5 if curve.is_count else 1e-9)
    return Calibration(threshold, _interval(thresholds), float(arls[0]), _interval(arls), arl > curve.longest_measured)


def _calibrate_both_sides(chart: Shewhart, arl: float, runs: int, seed: int, progress: Progress | None) -> Calibration:
    def shortfall(trace: Trace) -> Floats:
        whole = is_whole(chart.window, trace.change_time + chart.start, trace.times + chart.start)
        return np.where(whole, -trace.statistic, -math.inf)

    if 0 < arl < chart.window:
        raise InputError(f"a lower limit waits for a whole window, so the ARL must be at least {chart.window:g}")
    above, below = _curves(chart, chart.model, arl, [lambda trace: trace.statistic, shortfall], runs, seed, progress)
    lower = -float(below.threshold_for(2 * arl)[0])
    if lower <= 0 or below.arl_at(-lower)[0] < 1.25 * arl:
        # Even an empty window is too common to alarm on.
        return read_off(above, arl)._replace(lower=0.0)
    lower_rates = 1 / below.arl_at(-lower)
    upper = read_off(above, 1 / (1 / arl - lower_rates[0]))
    arls = 1 / (1 / above.arl_at(upper.threshold) + lower_rates)
    extrapolated = upper.extrapolated or 2 * arl > below.longest_measured
    return upper._replace(arl=float(arls[0]), arl_interval=_interval(arls), extrapolated=extrapolated, lower=lower)


def _interval(estimates: Floats) -> tuple[float, float]:
    low, high = np.quantile(estimates[1:], [0.025, 0.975])
    return float(low), float(high)
