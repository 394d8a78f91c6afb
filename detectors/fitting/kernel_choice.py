"""Choosing the kernel. Every time scale tried is a multiple of the span, so the unit of time does not matter.

Real events cluster on several time scales. If the models before and after a change follow different ones, every burst
that only the second explains counts as evidence, so two spans of one file share a decay where they can. On a
hippocampus recording that lowered the statistic's peak before the change from 65 to 27. `NEARLY_AS_WELL` was chosen on
two such recordings.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from detectors.compiled import Floats
from detectors.fitting import newton
from detectors.fitting.design import Design, Observations, fit_target
from detectors.fitting.trial import Trial
from detectors.kernels import Exponential, Kernel, Piecewise, PowerLaw

# The default width, in time constants. It cuts off less than 0.1% of the kernel.
TIME_CONSTANTS = 7.0
# Other kernels cost in proportion to the events within their width, so by default it holds no more than these.
WINDOW_EVENTS, WINDOW_EVENTS_PER_NODE = 200, 10
PIECES = 12

# Time scales lie on a ladder: rung k is the span times e^(−k/100). Rounding in the times cannot move a choice on it.
RUNGS_PER_E = 100
SLOWEST_RUNG = 340  # a thirtieth of the span
SHORTEST_SHARE = 1e-30  # of the span; a shorter gap is rounding error next to time 0
COARSE_RUNGS, FINE_RUNGS = 140, 25  # factors of 4 and 1.3

# A kernel must beat independent nodes by this much held-out log-likelihood, or the data does not show a time scale.
LEAST_GAIN = 1.0
# With this much gain, a tenth of the sample is enough to find the right order of magnitude.
CLEAR_GAIN = 100.0
# If the kernel truly is exponential, keeping this share of the gain means a decay within a factor of about three.
NEARLY_AS_WELL = 0.75


def _time_scale(data: Observations, rung: float) -> float:
    return data.duration * math.exp(-round(rung) / RUNGS_PER_E)


def _rung(data: Observations, time_scale: float) -> int:
    return round(RUNGS_PER_E * math.log(data.duration / time_scale))


def _scan(trial: Trial, kernel_at: Callable[[int], Kernel]) -> int | None:
    """Roughly the best rung, from a thirtieth of the span down to the shortest gaps. None if none explains anything."""
    data = trial.data
    gaps = np.diff(data.times)
    shortest = np.quantile(gaps[gaps > 0], 0.02) if gaps.any() else data.mean_gap
    fastest = _rung(data, max(shortest, SHORTEST_SHARE * data.duration))
    rungs = range(SLOWEST_RUNG, max(fastest, SLOWEST_RUNG) + COARSE_RUNGS, COARSE_RUNGS)
    for sample, least_gain in ((trial.smaller(), CLEAR_GAIN), (trial, LEAST_GAIN)):
        best = max(rungs, key=lambda rung: sample.gain(kernel_at(rung)))
        if sample.gain(kernel_at(best)) >= least_gain:
            return _climb(sample, kernel_at, best, COARSE_RUNGS)
    return None


def _climb(trial: Trial, kernel_at: Callable[[int], Kernel], rung: int, step: int) -> int:
    """Walk uphill until the peak is between the neighbouring steps, and place it by a parabola."""
    for _ in range(4):
        before, here, after = (trial.gain(kernel_at(rung + offset)) for offset in (-step, 0, step))
        if here > max(before, after):
            return max(rung + round(step * (after - before) / (4 * here - 2 * before - 2 * after)), SLOWEST_RUNG)
        if here == max(before, after):
            break
        rung = max(rung + (step if after > before else -step), SLOWEST_RUNG)
    return rung


def exponential(decay: float, width: float | None) -> Exponential:
    return Exponential(decay, TIME_CONSTANTS / decay if width is None else None if width == math.inf else width)


def choose_exponential(
    data: Observations, width: float | None, penalty: float, tick: Callable[[], None], whole: Observations | None = None
) -> Exponential:
    """The best exponential for `data`, or the best for the `whole` recording if that serves `data` nearly as well.

    Real events cluster on several time scales, and which one a single exponential follows differs from span to span.
    A CUSUM between two such models takes every burst that only one of them follows for evidence of a change.
    """

    def kernel_at(rung: int) -> Exponential:
        return exponential(1 / _time_scale(data, rung), width)

    common = None if whole is None else choose_exponential(whole, width, penalty, tick)
    trial = Trial(data, penalty, 0.0, tick)
    if (rung := _scan(trial, kernel_at)) is None:
        return common or kernel_at(_rung(data, data.mean_gap))
    own = kernel_at(_climb(trial, kernel_at, rung, FINE_RUNGS))
    return common if common and trial.gain(common) >= NEARLY_AS_WELL * trial.gain(own) else own


def choose_power_law(data: Observations, width: float | None, penalty: float, tick: Callable[[], None]) -> PowerLaw:
    widest = width or _widest(data)

    def kernel_at(rung: float, tail_rung: float = -70) -> PowerLaw:
        scale, tail = _time_scale(data, rung), math.exp(round(tail_rung) / RUNGS_PER_E)
        return PowerLaw(1 + tail, scale, width or min(widest, scale * math.expm1(TIME_CONSTANTS / tail)))

    trial = Trial(data, penalty, widest, tick)
    if (rung := _scan(trial, kernel_at)) is None:
        return kernel_at(_rung(data, data.mean_gap))
    # A steeper tail goes with a longer scale, so the two are searched together. The exponent stays within 1.02 to 21.
    simplex = np.array([[rung, -70], [rung + 70, -70], [rung - 70, 0]], float)
    result = optimize.minimize(
        lambda rungs: -trial.gain(kernel_at(*rungs)),
        simplex[0],
        method="Nelder-Mead",
        bounds=[(0, None), (-400, 300)],
        options={"initial_simplex": simplex, "xatol": 8, "fatol": math.inf, "maxfev": 40},
    )
    return kernel_at(*result.x)


def choose_piecewise(
    data: Observations, width: float | None, ends: Sequence[float] | None, penalty: float, tick: Callable[[], None]
) -> Piecewise:
    if ends is not None:
        bounds = np.array([0.0, *ends])
        return _fit_heights(Trial(data, penalty, ends[-1], tick), bounds, np.diff(bounds))
    # The best exponential gives the first heights and the widest width. A kernel that rises first needs less.
    decay = choose_exponential(data, width, penalty, tick).decay
    widest = width or min(TIME_CONSTANTS / decay, _widest(data))
    trial, kernels = Trial(data, penalty, widest, tick), []
    for share in (1.0,) if width else (1.0, 0.5, 0.25):
        # Short pieces come first, where a kernel changes fastest.
        bounds = np.linspace(0, 1, PIECES + 1) ** 2 * widest * share
        kernels.append(_fit_heights(trial, bounds, -np.diff(np.exp(-decay * bounds))))
    return max(kernels, key=trial.gain)


def _fit_heights(trial: Trial, bounds: Floats, masses: Floats) -> Piecewise:
    """Fit the weights and the heights in turn, until the heights settle."""
    kernel = _piecewise(bounds, masses)
    for _ in range(8):
        before, kernel = kernel, _refit_heights(trial, kernel)
        trial.tick()
        if np.abs(np.subtract(kernel.heights, before.heights) * np.diff(bounds)).sum() < 0.002:
            break
    return kernel


def _refit_heights(trial: Trial, kernel: Piecewise) -> Piecewise:
    """With the weights held, the rates are linear in the heights, so they are the same convex problem."""
    data, bounds, design = trial.data, np.array([0.0, *kernel.ends]), Design(trial.data, kernel)
    exposure, outflow, baseline_events, blocks = design.exposure(trial.spans), np.zeros(data.node_count), 0.0, []
    for target in trial.targets:
        events = trial.events_in(trial.spans, target)
        inputs = fit_target(design, target, events, exposure, trial.penalty)
        block = np.zeros((len(bounds), len(events)))
        block[0] = inputs.rates[data.slots[events]]
        for source, weight in zip(inputs.sources, inputs.weights, strict=True):
            older = data.times[data.events_of(source)].searchsorted(data.times[events] - bounds[:, np.newaxis])
            block[1:] -= weight * np.diff(older, axis=0) / np.diff(bounds)[:, np.newaxis]
        blocks.append((block * data.mean_gap).astype(np.float32))
        outflow[inputs.sources] += inputs.weights
        baseline_events += float(inputs.rates @ exposure.slots)
    if not outflow.any():
        return kernel
    pieces = (Design(data, _piecewise(bounds, mass)).exposure(trial.spans) for mass in np.eye(len(kernel.ends)))
    costs = np.array([baseline_events, *(outflow @ piece.sources for piece in pieces)])
    floors, values = np.zeros(len(costs)), np.array([1.0, *(kernel.heights * np.diff(bounds))])
    floors[0] = 0.01
    newton.maximise(np.hstack(blocks), costs, floors, values)
    return _piecewise(bounds, values[1:]) if values[1:].any() else kernel


def _piecewise(bounds: Floats, masses: Floats) -> Piecewise:
    return Piecewise(tuple(bounds[1:].tolist()), tuple((masses / masses.sum() / np.diff(bounds)).tolist()))


def _widest(data: Observations) -> float:
    events = max(WINDOW_EVENTS, WINDOW_EVENTS_PER_NODE * len(data.active))
    return _time_scale(data, _rung(data, min(events * data.mean_gap, data.duration / 4)))
