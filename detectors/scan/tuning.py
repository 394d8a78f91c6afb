"""How far the scan trusts its model."""

import msgspec

from detectors.errors import InputError, require_not_negative, require_positive


class Tolerance(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """How much a count of events may stray from the model and still be normal.

    `burstiness` divides the evidence for a rise or a new edge, and `patchiness` that for a fall or a lost edge.
    A rate within a factor of 1 + `wander` of the model's gathers no evidence, however long it lasts.
    With `windows`, a node reaches its limit when it has all but stopped and is `shortfall` events behind, and `spread`
    is how far the root of its count strays in windows of each length. The last holds for all longer ones.
    """

    burstiness: float = 1.0
    patchiness: float = 1.0
    wander: float = 0.05
    """`learn` takes the standard deviation of the held-out rate over tenths of its stretch."""
    shortfall: float | None = None
    spread: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        require_positive("burstiness", self.burstiness)
        require_positive("patchiness", self.patchiness)
        require_not_negative("wander", self.wander)
        if self.shortfall is not None:
            require_positive("shortfall", self.shortfall)
        for spread in self.spread:
            require_positive("a spread", spread)


class Habits(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """What is normal, beyond the model."""

    episodes: float = 0.0
    """The usual episodes for each event. A burst at one node is one episode."""
    newcomers: float = 0.0
    """The usual events on nodes that the model lacks, for each event."""
    pull: float = 0.0
    """The level moves by this share of what the total has strayed."""
    jobs: tuple[str, ...] = ()
    """The nodes that run on a schedule."""
    slack: float = 0.0
    """How early or late a job may run."""

    def __post_init__(self) -> None:
        for name in ("episodes", "newcomers", "slack"):
            require_not_negative(name, getattr(self, name))
        if not 0 <= self.pull <= 1:
            raise InputError(f"pull must be from 0 to 1, not {self.pull}")


class Windows(Habits, frozen=True, kw_only=True):
    """How far the counts in a window may be from normal, as `learn` measured it.

    `rise`, `fall`, `mix` and `strangers` each give a limit for windows that expect `shortest` events, twice as many,
    and so on. A window at its limit gives the statistic the value `height`.
    """

    height: float
    """A higher `threshold` than this raises all the limits in proportion."""
    shortest: float
    rise: tuple[float, ...]
    fall: tuple[float, ...]
    mix: tuple[float, ...]
    strangers: tuple[float, ...]
    calm: float
    """An incident ends when the statistic has been under this for `hold` expected events or more."""
    hold: float
    """See `calm`."""
    substeps: int = 1
    """A step can end early, at any of this many times within it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("height", "shortest", "calm", "hold"):
            require_positive(name, getattr(self, name))
        if not 0 < len(self.rise) == len(self.fall) == len(self.mix) == len(self.strangers):
            raise InputError("rise, fall, mix and strangers must be lists of equal length, with a limit or more")
        for limit in (*self.rise, *self.fall, *self.mix, *self.strangers):
            require_positive("a window's limit", limit)
        if self.substeps not in [1 << power for power in range(11)]:
            raise InputError(f"substeps must be a power of two up to 1,024, not {self.substeps}")


class ScanTuning(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """The defaults suit data that follows the model. `learn` measures the values for data that does not.

    `nodes` holds tolerances by name, `node` is that of any other node, and `network` that of the total count.
    The evidence for a change at one node can leap a little, but then rises by at most `climb` for each unit of time,
    so that a burst counts for less than a lasting change. All evidence fades by a factor of e in `horizon`.
    `candidates` is how many possible new edges into each node are followed at a time.
    `windows` adds the tests of size, a normal that follows drift, and incidents. No rate that is within the share
    `least_change` of normal raises an alarm.
    """

    network: Tolerance = Tolerance()
    node: Tolerance = Tolerance()
    climb: float | None = None
    horizon: float | None = None
    candidates: int = 8
    """More find a weak edge in a large network sooner, and cost state and time."""
    least_change: float = 0.0
    windows: Windows | None = None
    nodes: dict[str, Tolerance] = {}
    """An entry replaces `node` whole. A name that the model lacks is ignored."""

    def __post_init__(self) -> None:
        if self.climb is not None:
            require_positive("climb", self.climb)
        if self.horizon is not None:
            require_positive("horizon", self.horizon)
        if not 0 <= self.least_change < 1:
            raise InputError(f"the least change must be a share from 0 to under 1, not {self.least_change}")
        if self.windows and self.horizon is None:
            raise InputError("windows need a horizon, which is the length of the longest")
        if self.candidates < 0:
            raise InputError(f"candidates must be zero or more, not {self.candidates}")
