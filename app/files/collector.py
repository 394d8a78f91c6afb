"""Gathers batches of events into one sorted recording for each network."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from app.files.recording import DEFAULT_NETWORK, RECENT, Recording, natural_order
from detectors.parts import Floats, Indices

ROWS_PER_PASS = 1 << 18


class Collector:
    """Holds 12 bytes an event, in buffers that grow in place and become the recordings' arrays."""

    def __init__(self, disorder: dict[str, tuple[int, float]] | None = None) -> None:
        """`disorder` gets, for each network, how many events came after a later one, and by how much at most."""
        self._disorder = {} if disorder is None else disorder
        self._buffers: defaultdict[int, tuple[bytearray, bytearray]] = defaultdict(lambda: (bytearray(), bytearray()))

    def add(self, times: Floats, nodes: Indices, networks: Indices | int = 0) -> None:
        if not len(times):
            return
        if isinstance(networks, int):
            self._append(networks, times, nodes)
            return
        order = np.argsort(networks, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(networks[order])) + 1):
            self._append(int(networks[rows[0]]), times[rows], nodes[rows])

    def finish(
        self,
        node_names: Sequence[str],
        network_names: Sequence[str],
        silent: Sequence[tuple[int, int]] = (),
        *,
        dated: bool = False,
    ) -> dict[str, Recording]:
        """`silent` lists pairs of a network and a node that belongs to it even if it has no event."""
        members: dict[int, set[int]] = {network: set() for network in self._buffers}
        for network, node in silent:
            members.setdefault(network, set()).add(node)
        if not members:
            return {DEFAULT_NETWORK: Recording([], np.empty(0), np.empty(0, np.int32))}
        order = sorted(members, key=lambda network: natural_order(network_names[network]))
        return {
            network_names[each]: self._recording(each, network_names[each], node_names, members[each], dated)
            for each in order
        }

    def _append(self, network: int, times: Floats, nodes: Indices) -> None:
        time_bytes, node_bytes = self._buffers[network]
        time_bytes += np.ascontiguousarray(times, np.float64).data
        node_bytes += np.ascontiguousarray(nodes, np.int32).data

    def _recording(self, network: int, name: str, names: Sequence[str], members: set[int], dated: bool) -> Recording:
        time_bytes, node_bytes = self._buffers[network]
        times, nodes = np.frombuffer(time_bytes, np.float64), np.frombuffer(node_bytes, np.int32)
        parts = [nodes[first : first + ROWS_PER_PASS] for first in range(0, len(nodes), ROWS_PER_PASS)]
        members = members.union(*(np.unique(part).tolist() for part in parts))
        ordered = sorted(members, key=lambda node: natural_order(names[node]))
        position = np.empty(len(names), np.int32)
        position[ordered] = np.arange(len(ordered))
        for part in parts:
            part[:] = position[part]
        self._disorder[name] = _disorder(times)
        _sort(times, nodes)
        return Recording([names[node] for node in ordered], times, nodes, dated or _are_unix_seconds(times))


def _are_unix_seconds(times: Floats) -> bool:
    """A few wild times at either end do not decide it."""
    wild = len(times) // 20
    return bool(len(times) and RECENT[0] < times[wild] and times[-1 - wild] < RECENT[1])


@np.errstate(over="ignore")
def _disorder(times: Floats) -> tuple[int, float]:
    count, greatest, latest = 0, 0.0, -np.inf
    for first in range(0, len(times), ROWS_PER_PASS):
        part = times[first : first + ROWS_PER_PASS]
        if part[0] < latest or np.any(part[1:] < part[:-1]):
            lags = np.maximum(np.maximum.accumulate(part), latest) - part
            count, greatest = count + int(np.count_nonzero(lags)), max(greatest, float(lags.max()))
        latest = max(latest, part.max())
    return count, greatest


def _sort(times: Floats, nodes: Indices) -> None:
    """Sort in place by time and then node, so that the order of a file's rows leaves no trace."""
    if np.any(times[1:] < times[:-1]):
        nodes[:] = nodes[np.argsort(times)]
        times.sort()
    first = 0
    while first < len(times):
        last = int(times.searchsorted(times[min(first + ROWS_PER_PASS, len(times)) - 1], "right"))
        part, is_tied = nodes[first:last], times[first + 1 : last] == times[first : last - 1]
        if np.any(is_tied & (part[1:] < part[:-1])):
            moments = np.concatenate([[0], np.cumsum(~is_tied)])
            part[:] = np.sort(moments << 32 | part) & 0xFFFFFFFF
        first = last
