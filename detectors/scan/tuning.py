"""How far the scan trusts its model."""

import msgspec

from detectors.errors import InputError, require_not_negative, require_positive


class Tolerance(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """How much a count of events may stray from the model and still be normal.

    `burstiness` divides the evidence for a rise or a new edge, and `patchiness` that for a fall or a lost edge.
    A rate within a factor of 1 + `wander` of the model's gathers no evidence, however long it lasts.
    """

    burstiness: float = 1.0
    patchiness: float = 1.0
    wander: float = 0.05

    def __post_init__(self) -> None:
        require_positive("burstiness", self.burstiness)
        require_positive("patchiness", self.patchiness)
        require_not_negative("wander", self.wander)


class ScanTuning(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """The defaults suit data that follows the model. `learn` measures the values for data that does not.

    `nodes` holds tolerances by name, `node` is that of any other node, and `network` that of the total count.
    The evidence for a change at one node can leap a little, but then rises by at most `climb` for each unit of time,
    so that a burst counts for less than a lasting change. All evidence fades by a factor of e in `horizon`.
    `candidates` is how many possible new edges into each node are followed at a time.
    """

    network: Tolerance = Tolerance()
    node: Tolerance = Tolerance()
    climb: float | None = None
    horizon: float | None = None
    candidates: int = 8
    nodes: dict[str, Tolerance] = {}

    def __post_init__(self) -> None:
        if self.climb is not None:
            require_positive("climb", self.climb)
        if self.horizon is not None:
            require_positive("horizon", self.horizon)
        if self.candidates < 0:
            raise InputError(f"candidates must be zero or more, not {self.candidates}")
