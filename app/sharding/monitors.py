"""Which kind of monitor a key of the events topic gets."""

from app.monitor import Monitor, Plan, Plans
from app.sharding import network_of
from app.sharding.combiner import Combiner
from app.sharding.division import Division
from app.sharding.shard import ShardMonitor


class Monitors:
    def __init__(self, plans: Plans, partitions: int) -> None:
        self._plans, self._partitions = plans, partitions
        self._divisions: dict[Plan, Division] = {}

    def monitor(self, key: str, snapshot: bytes | None = None) -> Monitor:
        """For a network's name, or the key of one of its shards."""
        plan = self._plans.plan_for(network := network_of(key))
        if plan.rule.shards == 1 and key == network:
            return Monitor(network, plan, snapshot)
        if plan not in self._divisions:
            self._divisions[plan] = Division(plan, self._partitions)
        if key == network:
            return Combiner(network, plan, self._divisions[plan], snapshot)
        return ShardMonitor(key, network, plan, self._divisions[plan], snapshot)
