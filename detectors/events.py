"""Events as arrays: checked, and in one canonical order."""

from typing import Final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.compiled import Floats, Indices, brief
from detectors.errors import InputError

# Numba would compile a loop again for an array that is strided, unaligned or read-only.
_PLAIN: Final = ("C", "A", "W")


def checked_events(times: ArrayLike, nodes: ArrayLike, node_count: int) -> tuple[Floats, Indices]:
    """Contiguous arrays that are safe to hand to a compiled loop, which checks no bounds."""
    times, nodes = checked_numbers("event times", times), checked_nodes("nodes", nodes, node_count)
    if times.ndim != 1 or times.shape != nodes.shape:
        raise InputError(
            f"times and nodes must be lists of equal length, not of shapes {times.shape} and {nodes.shape}"
        )
    if len(times) and not np.isfinite(times).all():
        raise InputError("event times must be finite")
    return times, nodes


def ordered_events(times: ArrayLike, nodes: ArrayLike, node_count: int) -> tuple[Floats, Indices]:
    """`checked_events`, in order. Arrays that are all that already, as a monitor's are, cost one compiled pass."""
    if isinstance(times, np.ndarray) and isinstance(nodes, np.ndarray) and times.shape == nodes.shape == (times.size,):
        is_plain = times.dtype == np.float64 and nodes.dtype == np.int32 and times.flags.carray and nodes.flags.carray
        if is_plain and _is_in_order(times, nodes, node_count):
            return times, nodes
    return in_order(*checked_events(times, nodes, node_count))


def checked_numbers(name: str, values: ArrayLike) -> Floats:
    """NumPy alone would take a date for a count of its own ticks, and drop an imaginary part."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "mMc":
            return np.require(array, np.float64, _PLAIN)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be real numbers: {error}") from None
    raise InputError(f"{name} must be real numbers, not {array.dtype}")


def checked_nodes(name: str, nodes: ArrayLike, node_count: int) -> Indices:
    rule = "must be whole-number indices into the model's nodes"
    try:
        array = np.asarray(nodes)
    except ValueError:
        raise InputError(f"{name} {rule}, not nested lists") from None
    if array.size:
        if array.dtype.kind not in "iu":
            raise InputError(f"{name} {rule}, not {array.dtype}")
        if array.min() < 0 or array.max() >= node_count:
            raise InputError(f"node indices must run from 0 to {node_count - 1}")
    return np.require(array, np.int32, _PLAIN)


def are_sound(times: Floats, nodes: NDArray[np.integer], node_count: int, begin: float, end: float) -> bool:
    """Whether stored events, with no NaN, are in order of time, within [`begin`, `end`), and on known nodes."""
    if len(times) != len(nodes):
        return False
    return not len(times) or bool(
        begin <= times[0] > -np.inf
        and times[-1] < end
        and not np.count_nonzero(times[1:] < times[:-1])
        and not np.count_nonzero((nodes < 0) | (nodes >= node_count))
    )


def in_order(times: Floats, nodes: Indices) -> tuple[Floats, Indices]:
    """Sort by time and then node, so that the order in which ties arrived cannot change even the rounding."""
    if _is_in_order(times, nodes, 2**31):
        return times, nodes
    order = np.lexsort((nodes, times))
    return times[order], nodes[order]


@brief
def _is_in_order(times: Floats, nodes: Indices, node_count: int) -> bool:
    """Also whether the times are finite and the nodes exist."""
    before, earlier = -np.inf, node_count
    for event in range(len(times)):
        time, node = times[event], nodes[event]
        if not (0 <= node < node_count and (time > before or (time == before and node >= earlier))):
            return False
        before, earlier = time, node
    return before < np.inf
