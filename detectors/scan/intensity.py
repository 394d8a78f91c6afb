"""What the model expects: each source's excitation at an event, and each node's count over a step."""

import math

from detectors.baseline import BaselineTable, add_baseline
from detectors.compiled import Floats, Indices, inlined, uncounted
from detectors.kernels import KernelTable, kernel_integral, kernel_value
from detectors.scan.channels import Edges


@uncounted
def expose(
    edges: Edges,
    kernel: KernelTable,
    times: Floats,
    nodes: Indices,
    begin: float,
    end: float,
    exposure: Floats,
    edge_exposure: Floats,
) -> None:
    """Integrate from `begin` to `end` the excitation from each source, and along each edge with a decay of its own.

    The events are those before `end` that are within reach of `begin`.
    """
    for node in range(len(exposure)):
        exposure[node] = 0.0
    for edge in range(len(edge_exposure)):
        edge_exposure[edge] = 0.0
    for event in range(len(times)):
        source, near, far = nodes[event], begin - times[event], end - times[event]
        exposure[source] += _mass(kernel, edges.decay, near, far)
        if not edges.period:
            for edge in edges.outgoing[edges.first_outgoing[source] : edges.first_outgoing[source + 1]]:
                if edges.decays[edge] != edges.decay:
                    edge_exposure[edge] += _mass(kernel, edges.decays[edge], near, far)


@uncounted
def expect(
    edges: Edges,
    baseline: BaselineTable,
    level: Floats,
    begin: float,
    end: float,
    exposure: Floats,
    edge_exposure: Floats,
    expected: Floats,
) -> None:
    """From what `expose` gave, integrate each intensity, and the excitation along the other edges.

    Each baseline is multiplied by its `level`. The last entry of `expected` is the total.
    """
    size = len(exposure)
    for node in range(size + 1):
        expected[node] = 0.0
    add_baseline(baseline, begin, end, expected)
    for node in range(size):
        expected[node] *= level[node]
        for edge in range(edges.first[node], edges.first[node + 1]):
            if edges.decays[edge] == edges.decay:
                edge_exposure[edge] = exposure[edges.sources[edge]]
            expected[node] += edges.weights[edge] * edge_exposure[edge]
        expected[size] += expected[node]


@inlined
def _mass(kernel: KernelTable, decay: float, near: float, far: float) -> float:
    return kernel_integral(kernel, decay, far) - kernel_integral(kernel, decay, near)


@uncounted
def sum_excitation(
    kernel: KernelTable, decay: float, times: Floats, nodes: Indices, time: float, excitation: Floats
) -> None:
    """Σφ(time − t_k) for each source, term by term."""
    for node in range(len(excitation)):
        excitation[node] = 0.0
    for event in range(len(times)):
        excitation[nodes[event]] += kernel_value(kernel, decay, time - times[event])


@uncounted
def excitation_from(
    kernel: KernelTable, decay: float, times: Floats, nodes: Indices, time: float, source: int
) -> float:
    """The same for one source, whose edge has a decay of its own."""
    total = 0.0
    for event in range(len(times)):
        if nodes[event] == source:
            total += kernel_value(kernel, decay, time - times[event])
    return total


@inlined
def fade_excitation(
    decay: float, times: Floats, nodes: Indices, expired: int, oldest: int, event: int, excitation: Floats
) -> None:
    """Carry an exponential kernel's sums from the previous event's time to this one's.

    The events from `expired` to `oldest` have passed out of reach in between.
    """
    time, before = times[event], times[event - 1]
    tied = event - 1
    while tied >= expired and times[tied] == before:
        excitation[nodes[tied]] += decay
        tied -= 1
    fade = math.exp(-decay * (time - before))
    for node in range(len(excitation)):
        excitation[node] *= fade
    for old in range(expired, oldest):
        excitation[nodes[old]] = max(excitation[nodes[old]] - decay * math.exp(-decay * (time - times[old])), 0.0)
