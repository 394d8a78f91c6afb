"""From events to a model."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from detectors.baseline import BaselineTable, Schedule, tabulate
from detectors.errors import InputError, require_positive
from detectors.events import checked_events, in_order
from detectors.fitting import kernel_choice, spectrum
from detectors.fitting.design import Design, Exposure, Inputs, Observations, fit_target
from detectors.fitting.likelihood import observed_span
from detectors.fitting.ticks import find_ticks, spread
from detectors.kernels import Exponential, Kernel, Piecewise
from detectors.model import HawkesModel
from detectors.spans import Spans, is_within, merged_spans

Family = Literal["exponential", "power_law", "piecewise"]

SLOTS = 24
MAX_SLOTS = 336  # the half-hours of a week
LARGEST_RADIUS = 0.99
# On coarse ticks, the whole recording's decay suits a span if it is within this factor of the span's own.
SIMILAR_DECAY = 3.0


def fit(
    times: ArrayLike,
    nodes: ArrayLike,
    node_names: Sequence[str],
    *,
    start: float | None = None,
    until: float | None = None,
    kernel: Family | Kernel = "exponential",
    decay: float | None = None,
    common_decay: bool = False,
    width: float | None = None,
    ends: Sequence[float] | None = None,
    period: float | None = None,
    slots: int | None = None,
    schedule: Schedule | None = None,
    trend: bool = False,
    leave_out: Spans = (),
    penalty: float = 0.0,
    mask: ArrayLike | sparse.sparray | None = None,
    progress: Callable[[float], None] | None = None,
) -> HawkesModel:
    """The stable model under which the events in [`start`, `until`) are most likely. The span defaults to all of them.

    `kernel` is a family, whose shape is chosen from the data, or a kernel to use as it is. `decay` fixes an
    exponential's β, `width` fixes B (`math.inf` leaves an exponential whole), and `ends` fixes the pieces of a
    piecewise kernel. With a `period`, baselines follow a cycle of `slots` equal parts, 24 by default. With a
    `schedule` they follow that, and only their heights are fitted. The spans in `leave_out` count as not observed.
    With `trend`, steady growth or decline is allowed for, and the baselines returned are their means.

    Events outside the span are ignored, except that with `common_decay` an exponential takes the decay that is best
    for all the events, if that suits the span nearly as well as its own. Use it for models that a CUSUM will compare.

    Times on a clock's ticks are recognised, and each is taken to mean some time within its tick. Only with a kernel
    to use as it is are the times, too, used as they are.

    Only edges where `mask[target, source]` is true are considered. An edge must stand `penalty` standard errors above
    chance to be kept; 3 leaves few false ones. `progress` is called with the fraction done.

    >>> from detectors import Exponential, simulate
    >>> truth = HawkesModel(["a", "b"], [0.5, 1.0], Exponential(2.0), sources=[0], targets=[1], weights=[0.4])
    >>> model = fit(*simulate(truth, 50_000, seed=1), truth.nodes, penalty=3)
    >>> round(model.kernel.decay), model.matrix().toarray().round(1).tolist()
    (2, [[0.0, 0.0], [0.4, 0.0]])
    """
    _check_kernel_options(kernel, decay, width, ends)
    if not 0 <= penalty < math.inf:
        raise InputError(f"the penalty must be zero or more standard errors, not {penalty}")
    times, nodes = in_order(*checked_events(times, nodes, len(node_names)))
    if len(gaps := merged_spans(leave_out)):
        is_observed = ~is_within(times, gaps)
        times, nodes = times[is_observed], nodes[is_observed]
    span, inside = observed_span(times, start, until)
    if inside.start == inside.stop:
        found = f"they run from {times[0]:.15g} to {times[-1]:.15g}" if len(times) else "there are none at all"
        raise InputError(f"no events to fit from {span[0]:.15g} to {span[1]:.15g}: {found}")
    cycle, allowed = _cycle(period, slots, span[1] - span[0]), _checked_mask(mask, len(node_names))
    if schedule is not None:
        if period is not None:
            raise InputError("give either a period, whose cycle is fitted, or a schedule to use as it is")
        cycle = tabulate(np.ones(len(node_names)), schedule, node_names)
    length = find_ticks(times[inside]).length if isinstance(kernel, str) else 0.0

    def observe(part: slice, start: float, until: float, length: float) -> Observations:
        events = times[part], nodes[part]
        if length:
            events = spread(*events, length)
            until = max(until, times[part][-1] + length)
        return Observations(*events, len(node_names), (start, until), gaps, cycle, schedule is not None, allowed, trend)

    data, whole = observe(inside, *span, length), None

    report, tries, done = progress or (lambda fraction: None), itertools.count(1), 0.0

    def tick() -> None:
        # The number of kernels to try is not known ahead, so the bar only approaches its halfway mark.
        nonlocal done
        report(done := -0.5 * math.expm1(-next(tries) / 10))

    if not isinstance(kernel, str):
        chosen = kernel
    elif decay is not None:
        chosen = kernel_choice.exponential(decay, width)
    elif kernel == "exponential":
        if common_decay and len(data.times) < len(times) and _is_long_enough(times[-1] - times[0], cycle.period):
            whole = observe(slice(None), times[0], times[-1], length and find_ticks(times).length)
        chosen = kernel_choice.choose_exponential(data, width, penalty, tick, whole)
    elif kernel == "power_law":
        chosen = kernel_choice.choose_power_law(data, width, penalty, tick)
    else:
        chosen = kernel_choice.choose_piecewise(data, width, ends, penalty, tick)

    design, inputs = Design(data, chosen), []
    exposure = design.exposure(data.spans)
    for target in range(len(node_names)):
        inputs.append(fit_target(design, target, data.events_of(target), exposure, penalty))
        report(done + (1 - done) * (data.first[target + 1] / len(data.times)))
    model = _assemble(node_names, chosen, cycle, schedule, inputs)
    if spectrum.is_needed(model, length):
        refine = partial(spectrum.refine, model, data, (times[inside], nodes[inside]), length, width, penalty)
        model = refine(decay)
        if whole is not None:
            common = fit(
                times,
                nodes,
                node_names,
                width=width,
                period=period,
                slots=slots,
                schedule=schedule,
                trend=trend,
                leave_out=gaps,
                penalty=penalty,
                mask=mask,
            )
            if 1 / SIMILAR_DECAY < _decay(common) / _decay(model) < SIMILAR_DECAY:
                model = refine(_decay(common))
    return _stabilised(model, exposure)


def _decay(model: HawkesModel) -> float:
    assert isinstance(model.kernel, Exponential)
    return model.kernel.decay


def _check_kernel_options(
    kernel: Family | Kernel, decay: float | None, width: float | None, ends: Sequence[float] | None
) -> None:
    if not isinstance(kernel, Kernel) and kernel not in get_args(Family):
        raise InputError(f"the kernel must be one of {', '.join(get_args(Family))}, not {kernel!r}")
    if decay is not None:
        require_positive("the decay", decay)
        if kernel != "exponential":
            raise InputError("a decay can be given only for the exponential family")
    if ends is not None:
        if kernel != "piecewise" or width is not None:
            raise InputError("ends can be given only for the piecewise family, and they take the place of a width")
        Piecewise(tuple(ends), (1.0,) * len(ends))
    if width is not None and not isinstance(kernel, str):
        raise InputError("a given kernel has its own width")
    if width is not None and (kernel, width) != ("exponential", math.inf):
        require_positive("the width", width)


def _cycle(period: float | None, slots: int | None, duration: float) -> BaselineTable:
    if period is None:
        if slots is not None:
            raise InputError("slots divide a period, so a period must be given too")
        return tabulate(np.ones(1), None)
    if not _is_long_enough(duration, require_positive("the period", period)):
        raise InputError(f"a period of {period:g} needs events over two periods at least, and the span is {duration:g}")
    slots = SLOTS if slots is None else slots
    if not 2 <= slots <= MAX_SLOTS:
        raise InputError(f"a period can have 2 to {MAX_SLOTS} slots, not {slots}")
    return tabulate(np.ones(1), Schedule(tuple(np.arange(slots) * float(period) / slots), (1.0,) * slots, period))


def _is_long_enough(duration: float, period: float) -> bool:
    return duration >= (2 - 1e-9) * period


def _checked_mask(mask: ArrayLike | sparse.sparray | None, node_count: int) -> sparse.csr_array | None:
    if mask is None:
        return None
    if np.shape(mask) != (node_count, node_count):
        raise InputError(f"the mask must be {node_count} by {node_count}, [target, source], not {np.shape(mask)}")
    return sparse.csr_array(mask, copy=True) != 0


def _assemble(
    names: Sequence[str], kernel: Kernel, cycle: BaselineTable, schedule: Schedule | None, inputs: list[Inputs]
) -> HawkesModel:
    rates, sources, weights = zip(*inputs, strict=True)
    baseline = np.mean(rates / cycle.rates.T, axis=1)
    if cycle.period and schedule is None:
        factors = tuple(map(tuple, (np.transpose(rates) / baseline).tolist()))
        schedule = Schedule(tuple(cycle.starts.tolist()), factors, cycle.period)
    return HawkesModel(
        names,
        baseline,
        kernel,
        sources=np.concatenate(sources),
        targets=np.repeat(np.arange(len(names)), [len(row) for row in sources]),
        weights=np.concatenate(weights),
        schedule=schedule,
        allow_unstable=True,
    )


def _stabilised(model: HawkesModel, exposure: Exposure) -> HawkesModel:
    """Activity that grows throughout the span looks explosive. Weaken the feedback; baselines make up for it."""
    strongest = np.bincount(model.targets, model.offspring, minlength=1).max()
    if strongest <= LARGEST_RADIUS or (radius := model.spectral_radius()) <= LARGEST_RADIUS:
        return model
    _, loop = sparse.csgraph.connected_components(model.matrix(), connection="strong")
    cut = model.weights * (1 - LARGEST_RADIUS / radius) * (loop[model.sources] == loop[model.targets])
    unexplained = model.matrix(cut) @ exposure.sources / exposure.slots.sum()
    return model.replace(weights=model.weights - cut, baseline=model.baseline + unexplained)
