"""Kernels φ: how the effect of an event is spread over the time after it.

A kernel is zero at lag 0, so equal times do not excite one another, and zero beyond its `width` (the paper's B).
It is not renormalised after truncation.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import force_setattr

from detectors.compiled import Floats, inlined
from detectors.errors import GREATEST_RATE, LEAST_RATE, RATE_RANGE, InputError, require_positive

EXPONENTIAL, POWER_LAW, PIECEWISE = range(3)

# After this many time constants an exponential kernel is below rounding error: e^-40 is 4e-18.
NEGLIGIBLE_AFTER = 40.0


class _Kernel(msgspec.Struct, frozen=True, forbid_unknown_fields=True, tag_field="kind"):
    pass


class Exponential(_Kernel, frozen=True, tag="exponential"):
    """φ(s) = β·e^(−βs), where β is `decay`. With no `width` it is not truncated."""

    decay: float
    width: float | None = None

    def __post_init__(self) -> None:
        if not LEAST_RATE <= require_positive("the kernel's decay", self.decay) <= GREATEST_RATE:
            raise InputError(f"the kernel's decay must be {RATE_RANGE}, not {self.decay}")
        if self.width is not None:
            require_positive("the kernel's width", self.width)


class PowerLaw(_Kernel, frozen=True, tag="power_law"):
    """Omori's law, φ(s) = (p − 1)/c · (1 + s/c)^(−p), where p is `exponent` and c is `scale`.

    The tail never falls below rounding error in useful time, so `width` is required.
    """

    exponent: float
    scale: float
    width: float

    def __post_init__(self) -> None:
        if not 1 < self.exponent < math.inf:
            raise InputError(f"the kernel's exponent must be above 1, not {self.exponent}")
        require_positive("the kernel's scale", self.scale)
        require_positive("the kernel's width", self.width)


class Piecewise(_Kernel, frozen=True, tag="piecewise"):
    """φ(s) = heights[k] for ends[k − 1] < s ≤ ends[k]. The first piece starts at 0."""

    ends: tuple[float, ...]
    heights: tuple[float, ...]

    def __post_init__(self) -> None:
        force_setattr(self, "ends", tuple(map(float, self.ends)))
        force_setattr(self, "heights", tuple(map(float, self.heights)))
        if not self.ends or len(self.ends) != len(self.heights):
            raise InputError("a piecewise kernel needs one height for each end, and at least one")
        if not all(before < after for before, after in pairwise((0.0, *self.ends, math.inf))):
            raise InputError("the kernel's ends must be positive and increasing")
        if not all(0 <= height < math.inf for height in self.heights):
            raise InputError("the kernel's heights must be zero or positive")

    @property
    def width(self) -> float:
        return self.ends[-1]


Kernel = Exponential | PowerLaw | Piecewise


class KernelTable(NamedTuple):
    """A kernel as compiled loops read it. The exponential's decay travels with each edge instead."""

    family: int
    width: float  # infinite when not truncated
    exponent: float
    scale: float
    ends: Floats
    heights: Floats


def tabulate(kernel: Kernel) -> KernelTable:
    width, unused = float(kernel.width or math.inf), np.empty(0)
    match kernel:
        case Exponential():
            return KernelTable(EXPONENTIAL, width, 0.0, 0.0, unused, unused)
        case PowerLaw():
            return KernelTable(POWER_LAW, width, float(kernel.exponent), float(kernel.scale), unused, unused)
        case Piecewise():
            return KernelTable(
                PIECEWISE, width, 0.0, 0.0, np.array(kernel.ends, float), np.array(kernel.heights, float)
            )


@inlined
def kernel_value(kernel: KernelTable, decay: float, lag: float) -> float:
    """φ(lag)."""
    if lag <= 0.0 or lag > kernel.width:
        return 0.0
    if kernel.family == EXPONENTIAL:
        return decay * math.exp(-decay * lag)
    if kernel.family == POWER_LAW:
        return (kernel.exponent - 1.0) / kernel.scale * math.pow(1.0 + lag / kernel.scale, -kernel.exponent)
    return float(kernel.heights[np.searchsorted(kernel.ends, lag)])


@inlined
def kernel_integral(kernel: KernelTable, decay: float, lag: float) -> float:
    """Φ(lag), the integral of φ from 0 to `lag`."""
    lag = min(max(lag, 0.0), kernel.width)
    if kernel.family == EXPONENTIAL:
        return -math.expm1(-decay * lag)
    if kernel.family == POWER_LAW:
        return -math.expm1((1.0 - kernel.exponent) * math.log1p(lag / kernel.scale))
    total, begin = 0.0, 0.0
    for piece in range(len(kernel.ends)):
        total += kernel.heights[piece] * max(min(lag, kernel.ends[piece]) - begin, 0.0)
        begin = kernel.ends[piece]
    return total
