"""A rule of the settings made ready to run: its files read, its detectors built once for all its networks."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec

from app.monitor.nodes import NodeTable
from app.monitor.watch import Blueprint
from app.records import NewModel
from app.records.limits import MAX_NODES
from app.settings import NetworkRule, read_model
from app.settings.detectors import DetectorSettings, Recipe, ScanSettings
from detectors import HawkesModel, InputError

# Unless its detector can tell, an alarm resolves after the longer of these with no crossing.
RESOLVE_STEPS = 100
RESOLVE_MEMORIES = 5


class Setup(NamedTuple):
    """A model and the detectors that watch for departures from it."""

    model: HawkesModel
    nodes: NodeTable
    blueprints: tuple[Blueprint, ...]

    @property
    def takes_newcomers(self) -> bool:
        return any(blueprint.prototype.takes_newcomers for blueprint in self.blueprints)

    @property
    def substeps(self) -> int:
        return max(blueprint.prototype.substeps for blueprint in self.blueprints)


class Published(msgspec.Struct, frozen=True):
    """Models that came by the events topic. They stand in for the settings' own until those change."""

    replaces: str
    # A NewModel, as JSON.
    models: bytes


def build_setup(
    rule: NetworkRule, model: HawkesModel, grid: float, detectors: Sequence[tuple[DetectorSettings, Recipe]]
) -> Setup:
    if len(model.nodes) > MAX_NODES:
        raise InputError(f"the model has {len(model.nodes):,} nodes; the limit is {MAX_NODES:,}")
    blueprints = []
    for settings, recipe in detectors:
        chosen = settings.resolve_after or rule.resolve_after
        if isinstance(settings, ScanSettings):
            recipe = recipe._replace(limits={**recipe.limits, "leave_out": rule.gaps, "resolve_after": chosen})
        try:
            prototype = recipe.build(model, grid).fresh(rule.start or 0.0)
        except InputError as error:
            raise InputError(f"detector {settings.name!r}: {error}") from None
        resolve_after = chosen or max(RESOLVE_STEPS * grid, RESOLVE_MEMORIES * prototype.memory)
        signature, lower = recipe.signature(model, grid), recipe.limits.get("lower")
        blueprints.append(Blueprint(settings.name, prototype, signature, resolve_after, lower, rule.timezone))
    return Setup(model, NodeTable(model.nodes), tuple(blueprints))


class Plan:
    def __init__(self, rule: NetworkRule) -> None:
        self.rule = rule
        self._recipes = {detector.name: detector.recipe() for detector in rule.detectors}
        self._model = read_model(rule.model) if rule.model else None
        # None for a rule that learns.
        self.setup = self._build(self._model, {}) if self._model else None
        # The times at which a step can close are this far apart. None if it can at any.
        self.resolution = rule.grid / self.setup.substeps if rule.grid and self.setup else rule.grid
        # One model is often published to many networks, which then share its tables.
        self._published_setup = lru_cache(maxsize=64)(self._build_published)

    @property
    def fingerprint(self) -> str:
        """Names all the models that the rule refers to."""
        models = [self._model, *(recipe.arguments.get("post") for recipe in self._recipes.values())]
        return " ".join(model.fingerprint for model in models if model)

    def publish(self, record: NewModel, earlier: Published | None) -> Published:
        """Add to what was published before. Raises InputError if the detectors cannot be built from the result."""
        before = msgspec.json.decode(earlier.models, type=NewModel) if earlier else NewModel()
        combined = NewModel(before.model if record.model is None else record.model, before.posts | record.posts)
        try:
            published = Published(self.fingerprint, msgspec.json.encode(combined))
        except (ValueError, OverflowError) as error:
            raise InputError(f"the model cannot be stored: {error}") from None
        self.published_setup(published)
        return published

    def published_setup(self, published: Published) -> Setup:
        if self._model is None:
            raise InputError("this network learns its own model, so it takes no published one")
        if published.replaces != self.fingerprint:
            raise InputError("the settings name other models than when it was published")
        return self._published_setup(published.models)

    def _build_published(self, models: bytes) -> Setup:
        try:
            record = msgspec.json.decode(models, type=NewModel)
        except msgspec.DecodeError as error:
            raise InputError(f"invalid model: {error}") from None
        for name in record.posts:
            if name not in self._recipes or "post" not in self._recipes[name].arguments:
                raise InputError(f"the network has no CUSUM named {name!r}")
        model = self._model if record.model is None else HawkesModel.from_dict(record.model)
        assert model is not None
        return self._build(model, {name: HawkesModel.from_dict(post) for name, post in record.posts.items()})

    def _build(self, model: HawkesModel, posts: Mapping[str, HawkesModel]) -> Setup:
        recipes = [
            recipe._replace(arguments={**recipe.arguments, "post": posts[name]}) if name in posts else recipe
            for name, recipe in self._recipes.items()
        ]
        assert self.rule.grid is not None
        return build_setup(self.rule, model, self.rule.grid, list(zip(self.rule.detectors, recipes, strict=True)))
