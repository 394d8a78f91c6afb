"""Which rule of the settings a network gets."""

import numpy as np

from app.monitor.monitor import Monitor
from app.monitor.nodes import NodeTable
from app.monitor.plan import Plan
from app.monitor.screening import in_a_row
from app.records import Reason, Refusal
from app.settings import Settings
from detectors import Exponential, HawkesModel, InputError, Scan


class Plans:
    """Reads and checks every model once, and makes the monitor for any network."""

    def __init__(self, settings: Settings) -> None:
        if not settings.networks:
            raise InputError("the settings have no rule under `networks`, so there is nothing to watch")
        self.plans: list[Plan] = []
        for position, rule in enumerate(settings.networks):
            try:
                self.plans.append(Plan(rule))
            except InputError as error:
                raise InputError(f"`networks[{position}]` (match {rule.match!r}): {error}") from None

    def plan_for(self, network: str) -> Plan:
        for plan in self.plans:
            if plan.rule.matches(network):
                return plan
        raise Refusal(Reason.UNKNOWN_NETWORK, f"no rule under `networks` matches the network {network!r}")

    def monitor(self, network: str, snapshot: bytes | None = None) -> Monitor:
        return Monitor(network, self.plan_for(network), snapshot)

    def warm_up(self) -> None:
        """Compile every loop that monitoring will need, so that no record has to wait for the compiler."""
        in_a_row(("node",), np.zeros(1, np.int32), np.zeros(1), [1], NodeTable())
        for plan in self.plans:
            if plan.setup:
                prototypes = [blueprint.prototype for blueprint in plan.setup.blueprints]
            else:
                prototypes = [Scan(HawkesModel(["node"], [1.0], Exponential(1.0, 5.0)), grid=1.0)]
            for prototype in prototypes:
                detector = prototype.fresh(0.0)
                detector.update([0.25 * detector.grid, 0.5 * detector.grid], [0, 0], until=2 * detector.grid)
                detector.explain()
