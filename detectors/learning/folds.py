"""Every part of the sample, seen through a model that was fitted without it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from detectors.baseline import Schedule, baseline_counts
from detectors.compiled import Floats
from detectors.detector import Trace
from detectors.fitting import fit
from detectors.fitting.design import LEAST_EVENTS
from detectors.kernels import Kernel
from detectors.learning.sample import Sample
from detectors.model import HawkesModel
from detectors.scan import Scan, ScanTuning
from detectors.scan.channels import tabulate_edges
from detectors.scan.intensity import expect, expose

Mask: TypeAlias = ArrayLike | sparse.sparray | None

# An edge must stand this many standard errors above chance.
PENALTY = 3.0


class Fold(NamedTuple):
    """A `part` of the `whole` sample, and the model of the rest."""

    whole: Sample
    part: Sample
    model: HawkesModel

    @property
    def is_new(self) -> NDArray[np.bool_]:
        """For each node, whether all its events are in this part."""
        return np.asarray(self.whole.counts == self.part.counts)

    def counts(self, blocks: int) -> tuple[Floats, Floats]:
        """Observed and expected events, as [block, node]. A last column holds the total."""
        model, (times, nodes, *_), size = self.model, self.whole, len(self.model.nodes)
        observed, expected = np.zeros((2, blocks, size + 1))
        edges, level = tabulate_edges(model), np.ones(size)
        exposure, edge_exposure, within = np.empty(size), np.empty(len(model.weights)), np.empty(size + 1)
        for block, part in enumerate(self.part.split(blocks)):
            observed[block] = [*part.counts, len(part.times)]
            for begin, end in part.spans.tolist():
                felt = slice(*times.searchsorted([begin - model.reach, end]))
                expose(edges, model.kernel_table, times[felt], nodes[felt], begin, end, exposure, edge_exposure)
                expect(edges, model.baseline_table, level, begin, end, exposure, edge_exposure, within)
                expected[block] += within
        return observed, expected

    def scan(self, tuning: ScanTuning, grid: float, threshold: float | None = None) -> Iterator[Trace]:
        part = self.part
        scan = Scan(self.model, tuning, grid=grid, start=part.start, threshold=threshold, leave_out=part.gaps)
        # A sliver more, so that rounding cannot decide whether a step that ends with the part is closed.
        return scan.run(part.times, part.nodes, part.until + grid / 1000, skip_silence=True)


def fit_sample(
    sample: Sample,
    schedule: Schedule | None,
    mask: Mask,
    kernel: Kernel | None = None,
    progress: Callable[[float], None] | None = None,
) -> HawkesModel:
    times, nodes, names, start, until, gaps = sample
    model = fit(
        times,
        nodes,
        names,
        start=start,
        until=until,
        kernel=kernel or "exponential",
        schedule=schedule,
        trend=True,
        leave_out=gaps,
        penalty=PENALTY,
        mask=mask,
        progress=progress,
    )
    return _at_rates_of(sample, model)


def hold_out(
    sample: Sample, part: Sample, model: HawkesModel, schedule: Schedule | None, mask: Mask, tick: float
) -> Fold:
    """The model of the rest keeps the kernel of `model`, which is one number and so hardly overfits.

    On a clock's ticks it keeps the edges too: they are slow to fit there, and such events get wide margins anyway.
    """
    rest = sample.leaving_out(np.array([[part.start, part.until]]))
    if tick:
        return Fold(sample, part, _at_rates_of(rest, model.replace(schedule=schedule)))
    return Fold(sample, part, fit_sample(rest, schedule, mask, model.kernel))


def _at_rates_of(sample: Sample, model: HawkesModel) -> HawkesModel:
    """Scale each node's inputs so that its long-run rate is the sample's. Strong feedback magnifies any misfit."""
    immigrants = sum(baseline_counts(model.baseline_table, *span) for span in sample.spans.tolist())
    rates = np.maximum(sample.counts, LEAST_EVENTS) / immigrants * model.mean_baseline()
    scales = rates / (model.mean_baseline() + model.matrix(model.offspring) @ rates)
    return model.replace(baseline=model.baseline * scales, weights=model.weights * scales[model.targets])
