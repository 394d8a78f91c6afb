"""Three Apache Kafka nodes on loopback, so that a broker's loss moves leaders and coordinators, as in production."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from app.kafka.cluster import REQUEST_TIMEOUT, connect
from app.settings.kafka import KafkaSettings
from harness.broker import Broker, free_ports

NODES = 3

_REPLICATED = {
    "default.replication.factor": NODES,
    "min.insync.replicas": NODES - 1,
    "offsets.topic.replication.factor": NODES,
    "transaction.state.log.replication.factor": NODES,
    "transaction.state.log.min.isr": NODES - 1,
    # Or leaders would gather on the one node that has stayed up longest.
    "leader.imbalance.check.interval.seconds": 10,
}


@contextmanager
def cluster(folder: Path) -> Iterator[list[Broker]]:
    ports = free_ports(2 * NODES)
    voters = ",".join(f"{node}@127.0.0.1:{port}" for node, port in enumerate(ports[NODES:]))
    with ExitStack() as stack:
        brokers = [
            stack.push(
                Broker(
                    folder / f"broker-{node}",
                    ports={"PLAINTEXT": ports[node], "CONTROLLER": ports[NODES + node]},
                    properties=_REPLICATED | {"node.id": node, "controller.quorum.voters": voters},
                )
            )
            for node in range(NODES)
        ]
        # None is ready until most are up.
        with ThreadPoolExecutor(NODES) as threads:
            list(threads.map(Broker.start, brokers))
        yield brokers


def is_in_sync(kafka: KafkaSettings) -> bool:
    """Whether every replica has caught up, so that another broker can be spared."""
    topics = connect(kafka).list_topics(timeout=REQUEST_TIMEOUT).topics.values()
    return all(len(each.isrs) == len(each.replicas) for topic in topics for each in topic.partitions.values())
