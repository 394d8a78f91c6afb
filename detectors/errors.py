"""The one error that means "fix your input", and the checks that several modules share."""

import math

# Rates and decays are multiplied and divided by one another, which beyond these would overflow.
LEAST_RATE, GREATEST_RATE = 1e-100, 1e100
RATE_RANGE = f"from {LEAST_RATE:g} to {GREATEST_RATE:g}"


class InputError(ValueError):
    """A model, setting, file or argument is wrong. The message names the cause."""


def require_positive(name: str, value: float) -> float:
    if not (math.isfinite(value) and value > 0):
        raise InputError(f"{name} must be a positive number, not {value}")
    return float(value)


def require_not_negative(name: str, value: float) -> float:
    if not 0 <= value < math.inf:
        raise InputError(f"{name} must be zero or a positive number, not {value}")
    return float(value)
