"""The demo's first part: six copies of one network, of which three gain two edges part of the way through."""

from pathlib import Path

from app.files import Recording
from app.settings import NetworkRule, write_model
from app.settings.detectors import CusumSettings
from detectors import Exponential, HawkesModel, simulate

EPISODE = 1000.0
GRID = 2.0
THRESHOLD = 12.0
CHANGE_TIMES = {
    "cortex-1": None,
    "cortex-2": 250.0,
    "cortex-3": None,
    "cortex-4": 650.0,
    "cortex-5": 450.0,
    "cortex-6": None,
}
CHANGING = [network for network, offset in CHANGE_TIMES.items() if offset]

_RING = {(node, (node + 1) % 8): 0.25 for node in range(8)}
_NEW_EDGES = {(0, 4): 0.45, (5, 2): 0.45}


def _model(edges: dict[tuple[int, int], float]) -> HawkesModel:
    sources, targets = zip(*edges, strict=True)
    kernel = Exponential(decay=1.0, width=5.0)
    return HawkesModel("abcdefgh", [0.6] * 8, kernel, sources=sources, targets=targets, weights=[*edges.values()])


def introduction() -> str:
    nodes = _model(_RING).nodes
    edges = " and ".join(f"{nodes[source]}->{nodes[target]}" for source, target in _NEW_EDGES)
    return (
        f"{len(CHANGE_TIMES)} simulated networks of {len(nodes)} nodes stream through Kafka to a worker.\n"
        f"{len(CHANGING)} of them gain the edges {edges}. The worker is not told which, or when.\n"
    )


def rule(folder: Path) -> NetworkRule:
    """The models that it names are written to `folder`."""
    write_model(_model(_RING), folder / "pre.json")
    write_model(_model(_RING | _NEW_EDGES), folder / "post.json")
    cusum = CusumSettings(name="cusum", post=folder / "post.json", threshold=THRESHOLD)
    return NetworkRule(match="*", model=folder / "pre.json", grid=GRID, resolve_after=200.0, detectors=(cusum,))


def episode(number: int) -> dict[str, Recording]:
    """Each network's events. Every episode starts normal, and has its changes at the same offsets."""
    pre, post, start = _model(_RING), _model(_RING | _NEW_EDGES), number * EPISODE
    recordings = {}
    for seed, (network, offset) in enumerate(CHANGE_TIMES.items(), number * len(CHANGE_TIMES)):
        change_at = None if offset is None else start + offset
        events = simulate(
            pre, start + EPISODE, seed=seed, post=post if offset else None, change_at=change_at, start=start
        )
        recordings[network] = Recording(list(pre.nodes), *events)
    return recordings


def true_change(network: str, time: float) -> float | None:
    """The change that the network is under at `time`, if any."""
    offset = CHANGE_TIMES.get(network)
    start = (time - GRID) // EPISODE * EPISODE
    return start + offset if offset is not None and start + offset < time else None
