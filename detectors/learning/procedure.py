"""The steps of `learn`, in order."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, kolmogi, kolmogorov

from detectors.errors import InputError, require_positive
from detectors.fitting import GoodnessOfFit, goodness_of_fit
from detectors.fitting.kernel_choice import TIME_CONSTANTS
from detectors.fitting.likelihood import distance_on_ticks
from detectors.fitting.ticks import find_ticks
from detectors.grid import MAX_STEPS
from detectors.learning.cycles import find_cycles
from detectors.learning.folds import Fold, Mask, fit_sample, hold_out
from detectors.learning.limits import HORIZON, Trials, set_limits
from detectors.learning.sample import FOLDS, Sample, take_sample
from detectors.model import HawkesModel
from detectors.scan import ScanTuning
from detectors.spans import Spans, merged_spans
from detectors.timezones import zone_of

LEAST_CHANGE = 0.05
# The default time between false alarms, in lengths of the sample. The margins were chosen for it.
DEFAULT_ARL = 30.0

# The grid divides the sample into this many steps at least. A step holds no more events, on average, than there are
# nodes or STEP_EVENTS: a finer one would cost more than the events do, and a surge ends its step early anyway.
LEAST_STEPS, STEP_EVENTS, SUBSTEPS = 2000, 24, 1024
LEAST_STEPS_PER_FOLD = 4

# The time-rescaling test is passed by chance, or by a misfit too small to matter that only a huge sample can show.
LEAST_P_VALUE, HARMLESS_DISTANCE = 0.001, 0.01

CONFIDENCE = 0.95
FITTING_SHARE = 0.5


class Report(NamedTuple):
    """What the sample showed.

    `time_scale` is how long an event's effect lasts, 1/β. `follows_model` is whether the sample passed for a Hawkes
    process; if not, the margins are wide. `held_out_alarms` are the times at which the scan would have alarmed on
    parts that its model had not seen. `supported_interval` is the mean time between false alarms that their number
    shows with 95% confidence, if the future is like the sample; `arl` is the one that the limits were set for.
    `tick` is the step of the clock that the times were rounded to, or 0.
    """

    events: int
    start: float
    until: float
    time_scale: float
    silent_nodes: tuple[str, ...]
    goodness: GoodnessOfFit
    follows_model: bool
    held_out_alarms: tuple[float, ...]
    supported_interval: float
    arl: float
    tick: float


class Learned(NamedTuple):
    """Watch with `Scan(model, tuning, grid=grid, threshold=threshold)`.

    That scan tells by itself when a change is over. `resolve_after` suits a caller who would rather use a timer.
    """

    model: HawkesModel
    grid: float
    threshold: float
    tuning: ScanTuning
    resolve_after: float
    report: Report


def learn(
    times: ArrayLike,
    nodes: ArrayLike,
    node_names: Sequence[str],
    *,
    start: float | None = None,
    until: float | None = None,
    grid: float | None = None,
    arl: float | None = None,
    least_change: float = LEAST_CHANGE,
    timezone: str | None = None,
    leave_out: Spans = (),
    mask: Mask = None,
    progress: Callable[[float], None] | None = None,
) -> Learned:
    """Fit the normal events in [`start`, `until`), and calibrate a scan on held-out parts of them.

    The span defaults to that of the events, and never reaches far beyond them. `arl` is the mean time wanted between
    false alarms. Days and weeks are looked for by the clock of `timezone`, taking times for Unix seconds; other periods
    are found in any unit. With a given `grid`, no step ends early. `leave_out` and `mask` are as for `fit`. Nothing is
    random. `progress` is called with the fraction done.

    >>> from detectors import Exponential, simulate
    >>> truth = HawkesModel(["a", "b"], [0.5, 1.0], Exponential(2.0), sources=[0], targets=[1], weights=[0.4])
    >>> learned = learn(*simulate(truth, 5000, seed=1), truth.nodes)
    >>> learned.report.follows_model, learned.report.held_out_alarms
    (True, ())
    """
    zone_of(timezone)
    ScanTuning(least_change=least_change)
    sample = take_sample(times, nodes, node_names, start, until, merged_spans(leave_out))
    arl = DEFAULT_ARL * sample.duration if arl is None else require_positive("the time between false alarms", arl)
    grid, substeps = _choose_grid(sample) if grid is None else (_checked_grid(grid, sample), 1)
    show, done = progress or (lambda fraction: None), itertools.count(1)

    def advance() -> None:
        # The folds are fitted, and then scanned twice at most.
        show(FITTING_SHARE + (1 - FITTING_SHARE) * next(done) / (FOLDS + 2 * (FOLDS + 1) + 1))

    tick = find_ticks(sample.times).length
    cycles = find_cycles(sample, timezone, tick)
    model = fit_sample(sample, cycles.schedule, mask, progress=lambda fraction: show(FITTING_SHARE * fraction))
    folds = []
    for part, schedule in zip(sample.split(FOLDS), cycles.held_out, strict=True):
        folds.append(hold_out(sample, part, model, schedule, mask, tick))
        advance()

    goodness, fits = _test_fit(model, sample, tick)
    trials = Trials(Fold(sample, sample, model), folds, grid, substeps, cycles, tick, advance)
    tuning, threshold, follows_model, alarms = set_limits(trials, fits, arl, least_change)
    report = Report(
        events=len(sample.times),
        start=sample.start,
        until=sample.until,
        time_scale=model.reach / TIME_CONSTANTS,
        silent_nodes=tuple(node_names[node] for node in np.flatnonzero(sample.counts == 0).tolist()),
        goodness=goodness,
        follows_model=follows_model,
        held_out_alarms=alarms,
        supported_interval=sample.duration / float(gammaincinv(len(alarms) + 1, CONFIDENCE)),
        arl=arl,
        tick=tick,
    )
    show(1.0)
    return Learned(model, grid, threshold, tuning, HORIZON / 4 * sample.duration, report)


def _test_fit(model: HawkesModel, sample: Sample, tick: float) -> tuple[GoodnessOfFit, bool]:
    """The time-rescaling test, on the unbroken span that has the most events, and whether it is passed."""
    part = max((sample.between(*span) for span in sample.spans.tolist()), key=lambda part: len(part.times))
    goodness = goodness_of_fit(model, part.times, part.nodes, start=part.start, until=part.until)
    if tick:
        distance, chance = distance_on_ticks(model, part.times, part.nodes, tick)
        goodness = goodness._replace(distance=distance, p_value=float(kolmogorov(kolmogi(0.05) * distance / chance)))
    return goodness, goodness.p_value >= LEAST_P_VALUE or goodness.distance <= HARMLESS_DISTANCE


def _choose_grid(sample: Sample) -> tuple[float, int]:
    """The grid, and as many substeps as floats can tell apart at times far beyond the sample's."""
    grid = sample.duration / max(LEAST_STEPS, len(sample.times) / max(len(sample.names), STEP_EVENTS))
    room = grid * MAX_STEPS / (64 * max(abs(sample.start), abs(sample.until)))
    return grid, 1 << int(math.log2(min(max(room, 1.0), SUBSTEPS)))


def _checked_grid(grid: float, sample: Sample) -> float:
    if require_positive("grid", grid) * (steps := FOLDS * LEAST_STEPS_PER_FOLD) > sample.duration:
        raise InputError(f"learning needs {steps} grid steps of {grid:g}, and the events span only {sample.duration:g}")
    return float(grid)
