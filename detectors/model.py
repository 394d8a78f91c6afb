"""The Hawkes model of a network, and its stored form."""

import hashlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from detectors import baseline as baselines
from detectors import kernels
from detectors.baseline import Schedule
from detectors.compiled import Counts, Floats, Indices, compiled
from detectors.errors import GREATEST_RATE, LEAST_RATE, RATE_RANGE, InputError
from detectors.events import checked_nodes, checked_numbers
from detectors.kernels import Exponential, Kernel, KernelTable, kernel_integral

FORMAT_VERSION = 1


class StoredEdge(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    source: str | int
    """The node whose events excite."""
    target: str | int
    """The node that they excite."""
    weight: float
    """Zero or more. One event causes this many others on average, times the kernel's mass within its width."""
    decay: float | None = None
    """This edge's own β, if the kernel is exponential. The width stays the kernel's."""


class StoredModel(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """A Hawkes model: its nodes, their baselines, the edges between them and the kernel."""

    version: int
    """The version of this format, which is 1."""
    nodes: list[str | int]
    """The names, each once. A whole number stands for its digits."""
    baseline: list[float]
    """Each node's rate when nothing excites it. Baselines and decays lie between 10⁻¹⁰⁰ and 10¹⁰⁰."""
    edges: list[StoredEdge]
    """The spectral radius of their weights times the kernel's mass must be under 1, or rates would grow for ever."""
    kernel: Kernel
    """It is zero beyond its width, and is not rescaled to make up for that."""
    schedule: Schedule | None = None
    """How the baselines vary with time."""


class HawkesModel:
    """Node i fires at rate λ_i(t) = μ_i(t) + Σ_{t_k < t} A[i, u_k]·φ(t − t_k).

    μ is `baseline`, times the `schedule` if there is one, and φ is `kernel`. A is sparse: edge e runs from node
    `sources[e]` to `targets[e]` with weight `weights[e]`. With an exponential kernel, `decays[e]` is that edge's β.
    Edges are sorted by target and then source, and `first_edge[i]:first_edge[i + 1]` are those into node i.
    Treat a model as immutable: detectors share it.

    >>> model = HawkesModel(["a", "b"], [0.5, 1.0], Exponential(1.0), sources=[0], targets=[1], weights=[0.4])
    >>> model.mean_rates().round(3).tolist()
    [0.5, 1.2]
    """

    def __init__(
        self,
        nodes: Sequence[str],
        baseline: ArrayLike,
        kernel: Kernel,
        *,
        sources: ArrayLike = (),
        targets: ArrayLike = (),
        weights: ArrayLike = (),
        decays: ArrayLike | None = None,
        schedule: Schedule | None = None,
        allow_unstable: bool = False,
    ) -> None:
        if not isinstance(kernel, Kernel):
            raise InputError(f"the kernel must be an Exponential, a PowerLaw or a Piecewise, not {kernel!r}")
        self.nodes = tuple(map(str, nodes))
        self.baseline: Floats = checked_numbers("the baseline", baseline).copy()
        self.kernel = kernel
        self.schedule = schedule
        self._check_nodes()
        self.baseline_table = baselines.tabulate(self.baseline, schedule, self.nodes)
        self._check_rates()

        sources = checked_nodes("sources", sources, len(self.nodes))
        targets = checked_nodes("targets", targets, len(self.nodes))
        weights = checked_numbers("weights", weights)
        if decays is None:
            decays = np.full(weights.size, kernel.decay if isinstance(kernel, Exponential) else 1.0)
        elif not isinstance(kernel, Exponential):
            raise InputError("an edge can have its own decay only with an exponential kernel")
        decays = checked_numbers("decays", decays)
        if any(column.shape != (weights.size,) for column in (sources, targets, weights, decays)):
            raise InputError("sources, targets, weights and decays must have one entry for each edge")
        order = np.lexsort((sources, targets))
        self.sources: Indices = sources[order]
        self.targets: Indices = targets[order]
        self.weights: Floats = weights[order]
        self.decays: Floats = decays[order]
        self._check_edges()

        self.first_edge: Counts = np.searchsorted(self.targets, np.arange(len(self.nodes) + 1))
        self.kernel_table = kernels.tabulate(kernel)
        if not allow_unstable:
            self.require_stable()

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        """Read the stored form, as parsed from JSON."""
        if isinstance(document, Mapping) and document.get("version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(f"the model has version {document['version']!r}; this release reads {FORMAT_VERSION}")
        try:
            stored = msgspec.convert(document, StoredModel)
        except msgspec.ValidationError as error:
            raise InputError(f"invalid model: {error}") from None
        nodes = [str(node) for node in stored.nodes]
        index = {node: position for position, node in enumerate(nodes)}
        try:
            sources = [index[str(edge.source)] for edge in stored.edges]
            targets = [index[str(edge.target)] for edge in stored.edges]
        except KeyError as error:
            raise InputError(f"an edge names the unknown node {error}") from None
        decays = None
        if any(edge.decay is not None for edge in stored.edges):
            shared = stored.kernel.decay if isinstance(stored.kernel, Exponential) else math.nan
            decays = [shared if edge.decay is None else edge.decay for edge in stored.edges]
        return cls(
            nodes,
            stored.baseline,
            stored.kernel,
            sources=sources,
            targets=targets,
            weights=[edge.weight for edge in stored.edges],
            decays=decays,
            schedule=stored.schedule,
        )

    def to_dict(self) -> dict[str, Any]:
        """The stored form, ready for JSON."""
        shared = self.kernel.decay if isinstance(self.kernel, Exponential) else 1.0
        columns = (self.sources.tolist(), self.targets.tolist(), self.weights.tolist(), self.decays.tolist())
        edges = [
            StoredEdge(self.nodes[source], self.nodes[target], weight, None if decay == shared else decay)
            for source, target, weight, decay in zip(*columns, strict=True)
        ]
        stored = StoredModel(FORMAT_VERSION, [*self.nodes], self.baseline.tolist(), edges, self.kernel, self.schedule)
        return msgspec.json.decode(msgspec.json.encode(stored, enc_hook=float), type=dict[str, Any])

    def replace(self, **changes: Any) -> Self:
        """A copy with some constructor arguments changed."""
        kept = ["nodes", "baseline", "kernel", "sources", "targets", "weights", "schedule"]
        if isinstance(self.kernel, Exponential) and self.shared_decay is None:
            kept.append("decays")
        return type(self)(**{name: getattr(self, name) for name in kept} | changes)

    @cached_property
    def fingerprint(self) -> str:
        """A short name for the model's content, whatever the layout of its file."""
        canonical = msgspec.convert(self.to_dict(), StoredModel)
        return hashlib.sha256(msgspec.msgpack.encode(canonical)).hexdigest()[:12]

    @cached_property
    def node_index(self) -> Mapping[str, int]:
        return {node: position for position, node in enumerate(self.nodes)}

    @cached_property
    def shared_decay(self) -> float | None:
        """β if all edges use the kernel's own exponential decay, which allows the fast paths."""
        if isinstance(self.kernel, Exponential) and np.all(self.decays == self.kernel.decay):
            return float(self.kernel.decay)
        return None

    @cached_property
    def reach(self) -> float:
        """How long an event matters: the width, or until the kernel is below rounding error if that is sooner."""
        if isinstance(self.kernel, Exponential):
            slowest = float(self.decays.min(initial=self.kernel.decay))
            return min(self.kernel_table.width, kernels.NEGLIGIBLE_AFTER / slowest)
        return self.kernel_table.width

    @cached_property
    def offspring(self) -> Floats:
        """For each edge, the mean number of events that one source event causes: its weight times Φ(∞)."""
        return self.weights * _kernel_masses(self.kernel_table, self.decays)

    def matrix(self, values: Floats | None = None) -> sparse.csr_array:
        """A[target, source], holding the weights or other `values` given for each edge."""
        values = self.weights if values is None else values
        return sparse.csr_array((values, self.sources, self.first_edge), shape=(len(self.nodes),) * 2)

    def mean_baseline(self) -> Floats:
        table = self.baseline_table
        if not table.period:
            return self.baseline
        return np.asarray(np.diff(table.starts, append=table.period) @ table.rates / table.period)

    def mean_rates(self) -> Floats:
        """Each node's long-run rate. A periodic baseline is averaged over its cycle; any other schedule is ignored."""
        self.require_stable()
        system = sparse.eye_array(len(self.nodes)) - self.matrix(self.offspring)
        rates, _ = sparse.linalg.lgmres(system, self.mean_baseline(), rtol=1e-12, atol=0.0)
        return np.asarray(rates)

    def spectral_radius(self) -> float:
        """The factor by which each generation of caused events outnumbers the last. A stable model's is below 1."""
        # The radius is that of the strongest feedback loop, and within one loop power iteration brackets it.
        matrix = self.matrix(self.offspring).copy()
        matrix.eliminate_zeros()
        _, loop = sparse.csgraph.connected_components(matrix, connection="strong")
        matrix = self.matrix(self.offspring * (loop[self.sources] == loop[self.targets]))
        vector, upper = np.ones(len(self.nodes)), math.inf
        for _ in range(2000):
            # Adding the vector damps the oscillation of a pure cycle.
            product = matrix @ vector + vector
            growth = product / vector
            upper = float(growth.max())
            if upper - growth[loop == loop[growth.argmax()]].min() < 1e-9:
                break
            vector = product / np.bincount(loop, product)[loop]
        return upper - 1.0

    def require_stable(self) -> None:
        if np.bincount(self.targets, self.offspring, minlength=1).max() < 1:
            return
        if (radius := self.spectral_radius()) >= 1:
            raise InputError(
                f"the model is unstable: its spectral radius is {radius:.3g}, so its rates grow without limit; "
                "lower the weights until it is below 1"
            )

    def _check_nodes(self) -> None:
        if not self.nodes:
            raise InputError("a model needs at least one node")
        if len(self.node_index) < len(self.nodes):
            raise InputError(f"node {Counter(self.nodes).most_common(1)[0][0]!r} is listed twice")
        if self.baseline.shape != (len(self.nodes),):
            raise InputError(f"the model has {len(self.nodes)} nodes but {self.baseline.size} baselines")
        for node in np.flatnonzero(~(np.isfinite(self.baseline) & (self.baseline > 0))):
            raise InputError(f"the baseline of node {self.nodes[node]!r} must be positive, not {self.baseline[node]}")

    def _check_rates(self) -> None:
        rates = self.baseline_table.rates
        for piece, node in np.argwhere((rates < LEAST_RATE) | (rates > GREATEST_RATE)):
            raise InputError(
                f"the baseline of node {self.nodes[node]!r} must be {RATE_RANGE}, not {rates[piece, node]}"
            )

    def _check_edges(self) -> None:
        faults = {
            "needs a weight of zero or more": ~(np.isfinite(self.weights) & (self.weights >= 0)),
            f"needs a decay {RATE_RANGE}": ~((self.decays >= LEAST_RATE) & (self.decays <= GREATEST_RATE)),
            "is listed twice": (np.diff(self.sources) == 0) & (np.diff(self.targets) == 0),
        }
        for fault, is_faulty in faults.items():
            for edge in np.flatnonzero(is_faulty):
                source, target = self.nodes[self.sources[edge]], self.nodes[self.targets[edge]]
                raise InputError(f"the edge {source!r} → {target!r} {fault}")


@compiled
def _kernel_masses(kernel: KernelTable, decays: Floats) -> Floats:
    masses = np.empty(len(decays))
    for edge in range(len(decays)):
        masses[edge] = kernel_integral(kernel, decays[edge], math.inf)
    return masses
