"""The settings of each kind of detector. A new kind is one class here, added to `DetectorSettings`."""

import hashlib
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import msgspec

import detectors
from app.records.limits import MAX_NAME_LENGTH
from app.settings.stored import read_fisher, read_model
from detectors import CustomDetector, Detector, HawkesModel, InputError

ENTRY_POINTS = "hawkeswatch.detectors"

# The upper bounds refuse infinity.
Positive = Annotated[float, msgspec.Meta(gt=0, le=1e300)]
NonNegative = Annotated[float, msgspec.Meta(ge=0, le=1e300)]
Finite = Annotated[float, msgspec.Meta(ge=-1e300, le=1e300)]


class Recipe(NamedTuple):
    """All that a detector needs but the network's model and grid, with its files already read.

    Stored evidence stays valid when `limits` change, but not when `arguments` do.
    """

    constructor: Callable[..., Detector]
    arguments: Mapping[str, Any]
    limits: Mapping[str, Any]

    def build(self, model: HawkesModel, grid: float) -> Detector:
        return self.constructor(model, grid=grid, **self.arguments, **self.limits)

    def signature(self, model: HawkesModel, grid: float) -> str:
        """Equal for two detectors exactly when one can continue from the other's state."""
        parts = [self.constructor.__name__, model, float(grid), self.arguments]
        content = msgspec.msgpack.encode(parts, enc_hook=lambda model: model.fingerprint, order="sorted")
        return hashlib.sha256(content).hexdigest()[:16]


class _Detector(
    msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True, tag_field="kind"
):
    name: Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
    """Names the detector in alarms and metrics, and is unique within its rule. It can be left out, and is then the
    kind."""
    resolve_after: Positive | None = None
    """Overrides the rule's `resolve_after`."""

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    def recipe(self) -> Recipe:
        raise NotImplementedError


class ScanSettings(_Detector, frozen=True, kw_only=True, tag="scan"):
    """A CUSUM that needs no post-change model."""

    threshold: Positive | None = None
    """The detector alarms above this. With none, it only reports its statistic."""
    tuning: detectors.ScanTuning = detectors.ScanTuning()
    """What `learn` measured. On data that follows its model, leave it out and let `calibrate` set the threshold."""

    def recipe(self) -> Recipe:
        return Recipe(detectors.Scan, {"tuning": self.tuning}, {"threshold": self.threshold})


class CusumSettings(_Detector, frozen=True, kw_only=True, tag="cusum"):
    """The CUSUM for a change to the model `post`."""

    post: Path
    """The model of the network after the change."""
    threshold: Positive | None = None
    """The detector alarms above this. With none, it only reports its statistic."""
    history: Literal["restart", "carry"] = "restart"
    """With `restart`, as in the paper, `post` sees only the events since the change. With `carry`, earlier events
    excite through its edges too."""
    drift: Finite = 0.0
    """Is subtracted from the statistic for each unit of time. Use it if the statistic rises on normal data."""

    def recipe(self) -> Recipe:
        arguments = {"post": read_model(self.post), "history": self.history, "drift": self.drift}
        return Recipe(detectors.Cusum, arguments, {"threshold": self.threshold})


class ScoreSettings(_Detector, frozen=True, kw_only=True, tag="score"):
    """The score statistic over a sliding window."""

    window: Positive
    """The length of the window. It need not be a multiple of the grid."""
    threshold: Positive | None = None
    """The detector alarms above this. With none, it only reports its statistic."""
    ridge: NonNegative = 0.0
    """Is added to the diagonal of each Fisher block. A node that hardly ever fires makes them singular without it."""
    fisher: Path | None = None
    """A JSON file of D blocks, each D × D, in the order of the model's D nodes. By default they are estimated from a
    seeded simulation. They take 8·D³ bytes, which all the networks of a rule share."""

    def recipe(self) -> Recipe:
        arguments = {"window": self.window, "ridge": self.ridge, "fisher": self.fisher and read_fisher(self.fisher)}
        return Recipe(detectors.Score, arguments, {"threshold": self.threshold})


class GlrSettings(_Detector, frozen=True, kw_only=True, tag="glr"):
    """The generalised likelihood ratio over a sliding window."""

    window: Positive
    """The length of the window. It need not be a multiple of the grid."""
    threshold: Positive | None = None
    """The detector alarms above this. With none, it only reports its statistic."""
    tolerance: Positive = 1e-4
    """EM stops when an iteration gains less log-likelihood than this."""

    def recipe(self) -> Recipe:
        return Recipe(
            detectors.Glr, {"window": self.window, "tolerance": self.tolerance}, {"threshold": self.threshold}
        )


class ShewhartSettings(_Detector, frozen=True, kw_only=True, tag="shewhart"):
    """The number of events in a sliding window."""

    window: Positive
    """The length of the window. It need not be a multiple of the grid."""
    lower: NonNegative | None = None
    """The detector alarms if a whole window holds fewer events than this."""
    upper: Positive | None = None
    """The detector alarms above this count. Neither limit follows the model's schedule."""

    def recipe(self) -> Recipe:
        return Recipe(detectors.Shewhart, {"window": self.window}, {"lower": self.lower, "upper": self.upper})


class CustomSettings(_Detector, frozen=True, kw_only=True, tag="custom"):
    """A `CustomDetector` from another package."""

    use: str
    """Its name among the entry points of the group `hawkeswatch.detectors`."""
    threshold: Positive | None = None
    """The detector alarms above this. With none, it only reports its statistic."""
    options: dict[str, Any] = {}
    """Keyword arguments for its constructor."""

    def recipe(self) -> Recipe:
        points = metadata.entry_points(group=ENTRY_POINTS)
        if self.use not in points.names:
            installed = ", ".join(sorted(points.names)) or "none"
            raise InputError(f"no installed package has a detector named {self.use!r}; they have {installed}")
        point = points[self.use]
        # A new version of the package may keep other state, so its detectors start again.
        arguments = {"target": point.value, "version": point.dist and point.dist.version, "options": self.options}
        return Recipe(_custom, arguments, {"threshold": self.threshold})


def _custom(model: HawkesModel, *, target: str, version: str, options: Mapping[str, Any], **settings: Any) -> Detector:
    try:
        detector = metadata.EntryPoint("", target, ENTRY_POINTS).load()(model, **options, **settings)
    except Exception as error:
        raise InputError(f"{target} (version {version}) cannot be built: {type(error).__name__}: {error}") from error
    if not isinstance(detector, CustomDetector):
        raise InputError(f"{target} is not a subclass of detectors.CustomDetector")
    return detector


DetectorSettings = ScanSettings | CusumSettings | ScoreSettings | GlrSettings | ShewhartSettings | CustomSettings
