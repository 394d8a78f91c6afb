"""`make chaos`: a seeded run of faults against real workers and a real broker, checked against `detect`."""

import random
import re
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import click
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource
from confluent_kafka.cimpl import NewPartitions

from app.kafka.cluster import connect, partition_count
from app.settings.kafka import KafkaSettings
from app.worker.changelog import ChangelogReader, last_position
from app.worker.stored import POSITION_KEY, Handover
from harness.broker import Broker, BrokerUnavailable, fresh_settings
from harness.cluster import cluster, is_in_sync
from harness.fleet import Fleet
from harness.transactions import AtomicSender
from harness.trapped import POINTS, TrappedPack, TrappedWorker
from harness.workers import PATIENCE, Process, wait_for

PARTITIONS = 6
WORKERS = 2
# Any lower, and the broker would reject its own transaction markers, and never finish those transactions.
BELOW_A_CHECKPOINT = 256
# Event time that is sent at once, how often, and the most for each fault.
SLICE, SLICE_INTERVAL, SPAN_PER_FAULT = 0.5, 0.25, 20.0
SKEWS = (3600.0, -3600.0, 70 * 365 * 86_400.0)


def configure_topic(kafka: KafkaSettings, topic: str, **config: object) -> None:
    """Underscores in the keywords stand for dots."""
    entries = [
        ConfigEntry(key.replace("_", "."), str(value), incremental_operation=AlterConfigOpType.SET)
        for key, value in config.items()
    ]
    admin = connect(kafka)
    for answer in admin.incremental_alter_configs(
        [ConfigResource("topic", topic, incremental_configs=entries)]
    ).values():
        answer.result()


def grow_topic(kafka: KafkaSettings, topic: str, partitions: int) -> None:
    admin = connect(kafka)
    admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()
    wait_for(lambda: partition_count(admin, topic) == partitions, "the new partitions")


class Chaos:
    """Events flow throughout. Each fault waits until it has taken effect, and until the workers have recovered."""

    def __init__(self, brokers: list[Broker], fleet: Fleet, seed: int, guarded: bool, processes: ExitStack) -> None:
        self._brokers, self._fleet, self._kafka, self._random = brokers, fleet, fleet.kafka, random.Random(seed)
        *self._workers, self._spare = (
            processes.push(TrappedWorker(fleet.config, fleet.folder / f"worker-{number}", guarded=guarded))
            for number in range(WORKERS + 1)
        )
        for worker in self._workers:
            worker.start()
        self._pack = processes.enter_context(TrappedPack(fleet.config, fleet.folder / "pack"))
        self._relief_pack = processes.push(TrappedPack(fleet.config, fleet.folder / "relief-pack"))
        self._sent_at = self._limit = 0.0
        self._partitions = PARTITIONS
        self.faults: dict[str, Callable[[], None]] = {
            **{f"kill at {point}": partial(self._kill_at, point) for point in POINTS},
            **{f"freeze at {point}": partial(self._freeze_at, point) for point in POINTS[1:3]},
            "terminate": self._terminate,
            "kill and wipe": partial(self._kill, TrappedWorker.wipe),
            "kill and corrupt": partial(self._kill, self._corrupt),
            "scale up and down": self._scale,
            "restart a broker": self._restart_broker,
            "reject changelog writes": self._reject_writes,
            "recover after compaction": self._compact,
            "kill pack": self._kill_pack,
            "freeze pack": self._freeze_pack,
            "skew a clock": self._skew,
            "leave a transaction open": self._open_transaction,
            "add a partition": self._grow,
        }

    def inject(self, fault: str) -> None:
        self._limit = self._fleet.time + SPAN_PER_FAULT
        self._recover()
        self.faults[fault]()
        self._recover()

    def _wait(self, condition: Callable[[], object], what: str) -> None:
        def feeding() -> object:
            if time.monotonic() - self._sent_at >= SLICE_INTERVAL:
                self._sent_at = time.monotonic()
                # Past the limit, records without events still keep the checkpoints coming.
                self._fleet.send(min(SLICE, max(self._limit - self._fleet.time, 0.0)))
            return condition()

        wait_for(feeding, what)

    def _recover(self, workers: list[TrappedWorker] | None = None) -> None:
        """Wait until these workers share all the partitions. None of them may end meanwhile."""

        def settled(workers: list[TrappedWorker]) -> bool:
            _require_running(*workers, self._pack)
            shares = [worker.ready and worker.partitions for worker in workers]
            return all(shares) and sum(shares) == self._partitions

        self._wait(partial(settled, workers or self._workers), "the workers to share the partitions")

    def _victim(self) -> TrappedWorker:
        return self._random.choice(self._workers)

    def _kill_at(self, point: str) -> None:
        victim = self._victim()
        victim.set_trap(point, signal.SIGKILL)
        self._wait(lambda: victim.sprung, f"a checkpoint to reach {point}")
        victim.wait()
        victim.start()

    def _freeze_at(self, point: str) -> None:
        victim = self._victim()
        others = [worker for worker in self._workers if worker is not victim]
        victim.set_trap(point, signal.SIGSTOP)
        self._wait(lambda: victim.sprung, f"a checkpoint to reach {point}")
        self._recover(others)
        self._await_checkpoints(others)
        victim.thaw()

    def _terminate(self) -> None:
        victim = self._victim()
        _stop(victim)
        victim.start()

    def _kill(self, harm: Callable[[TrappedWorker], None]) -> None:
        victim = self._victim()
        self._await_checkpoints([victim])
        victim.kill()
        harm(victim)
        victim.start()

    def _corrupt(self, victim: TrappedWorker) -> None:
        for database in sorted(victim.data_dir.rglob("*.db")):
            pattern = self._random.choice(["*.log", "*.sst", "MANIFEST-*", "CURRENT", "*"])
            for path in sorted(database.glob(pattern)):
                content = bytearray(path.read_bytes())
                start = int(self._random.random() * len(content))
                content[start : start + self._random.choice([16, len(content)])] = self._random.randbytes(16)
                path.write_bytes(content)

    def _scale(self) -> None:
        self._recover([*self._workers, self._spare.start()])
        self._await_checkpoints([self._spare])
        leaving = self._victim()
        self._workers[self._workers.index(leaving)], self._spare = self._spare, leaving
        _stop(leaving)

    def _restart_broker(self) -> None:
        broker = self._random.choice(self._brokers)
        broker.stop(kill=self._random.random() < 0.5)
        if len(self._brokers) == 1:
            self._wait(lambda: not any(worker.ready for worker in self._workers), "the workers to miss the broker")
        else:
            self._await_checkpoints(self._workers)
        broker.start()
        self._wait(partial(is_in_sync, self._kafka), "the broker to catch up")
        self._await_checkpoints(self._workers)

    def _reject_writes(self) -> None:
        configure_topic(self._kafka, self._kafka.state_topic, max_message_bytes=BELOW_A_CHECKPOINT)
        self._wait(lambda: not any(worker.running for worker in self._workers), "the workers to give up")
        configure_topic(self._kafka, self._kafka.state_topic, max_message_bytes=1 << 20)
        for worker in self._workers:
            worker.start()

    def _compact(self) -> None:
        configure_topic(self._kafka, self._kafka.state_topic, segment_ms=500, min_cleanable_dirty_ratio=0.01)
        self._wait(lambda: all(map(self._is_compacted, range(PARTITIONS))), "the state topic to be compacted")
        configure_topic(self._kafka, self._kafka.state_topic, segment_ms=600_000)
        for worker in self._workers:
            _stop(worker)
            worker.wipe()
        for worker in self._workers:
            worker.start()

    def _is_compacted(self, partition: int) -> bool:
        """Every checkpoint writes a position, so of all that there have been, few are left."""
        _require_running(*self._workers)
        with closing(ChangelogReader(self._kafka, partition)) as reader:
            first, end = reader.span()
            keys = [key for _, (key, _) in reader.read(first, end)]
        return 0 < keys.count(POSITION_KEY) < 20 and len(keys) < end / 2

    def _kill_pack(self) -> None:
        self._trap_pack(signal.SIGKILL)
        self._pack.wait()
        self._pack.start()

    def _freeze_pack(self) -> None:
        self._trap_pack(signal.SIGSTOP)
        self._await_assignment(self._relief_pack, self._relief_pack.start)
        self._await_checkpoints(self._workers)
        self._await_assignment(self._pack, self._pack.thaw)
        _stop(self._relief_pack)

    def _skew(self) -> None:
        """The clock stays wrong through the faults that follow."""
        skew = self._fleet.skew = self._random.choice([each for each in SKEWS if each != self._fleet.skew])
        # Whatever the workers' recovery has used up, there must be enough to tell a wrong clock from a stray event.
        self._limit = self._fleet.time + SPAN_PER_FAULT
        while self._fleet.time < min(self._limit, self._fleet.horizon):
            self._fleet.send(SLICE)

        def is_named() -> bool:
            return any(skew in worker.samples("clock_offset_seconds") for worker in self._workers)

        self._wait(is_named, "the clock to be named")

    def _open_transaction(self) -> None:
        """Its events would show in the counts. A worker dies while it is open, and it is aborted."""
        sender = AtomicSender(self._kafka, f"{self._kafka.topic_prefix}.careless", PATIENCE)
        with suppress(InterruptedError), sender.transaction():
            for number in range(50):
                event = b'{"node": "1", "time": %f}' % self._fleet.time
                sender.send(self._kafka.events_topic, b"net-%d" % number, event)
            sender.flush()
            victim = self._victim()
            victim.kill()
            victim.start()
            self._wait(lambda: victim.ready and victim.metric("partition_held_records"), "the stall to be reported")
            raise InterruptedError

    def _grow(self) -> None:
        """Most networks move. The producers find the new partition once the workers have, and within their wait."""
        # It may have only just been started, and not yet handle the signal.
        self._pack.stop()
        self._partitions += 1
        grow_topic(self._kafka, self._kafka.events_topic, self._partitions)
        self._fleet.send(SLICE)
        self._fleet.find_new_partitions()
        wait_for(lambda: not any(worker.ready for worker in self._workers), "the workers to notice")
        self._pack.start()
        self._recover()
        self._wait(
            lambda: not any(isinstance(last_position(self._kafka, n), Handover) for n in range(self._partitions)),
            "every partition to take over its networks",
        )

    def _trap_pack(self, number: signal.Signals) -> None:
        self._pack.set_trap("commit", number)
        self._wait(lambda: self._pack.sprung, "pack to send a batch")

    def _await_assignment(self, pack: TrappedPack, cause: Callable[[], object]) -> None:
        before = pack.assignments
        cause()
        self._wait(lambda: pack.assignments > before, f"{pack.folder.name} to be given partitions")

    def _await_checkpoints(self, workers: list[TrappedWorker]) -> None:
        def count(worker: TrappedWorker) -> float:
            _require_running(worker)
            return worker.metric("checkpoint_duration_seconds_count")

        for worker in workers:
            has_more = partial(lambda worker, goal: count(worker) >= goal, worker, count(worker) + PARTITIONS)
            self._wait(has_more, "more checkpoints")


def _stop(process: Process) -> None:
    if status := process.stop():
        raise RuntimeError(f"SIGTERM made {process.folder.name} exit with {status}:\n{process.log[-4000:]}")


def _require_running(*processes: Process) -> None:
    for process in processes:
        if not process.running:
            raise RuntimeError(f"{process.folder.name} ended by itself, with {process.wait()}:\n{process.log[-4000:]}")


@contextmanager
def chaos(
    brokers: list[Broker], folder: Path, *, faults: int, networks: int = 200, seed: int = 1, guarded: bool = True
) -> Iterator[tuple[Chaos, Fleet]]:
    """A fleet with events enough for this many faults, and the workers and the pack stage that serve it."""
    kafka = fresh_settings(",".join(broker.address for broker in brokers), partitions=PARTITIONS)
    worker: dict[str, Any] = {"session_timeout": 3.0, "repartition_wait": 3.0}
    fleet = Fleet(folder, kafka, networks, 2 * SPAN_PER_FAULT * faults, seed=seed, use_pack=True, **worker)
    with ExitStack() as processes:
        yield Chaos(brokers, fleet, seed, guarded, processes), fleet


@click.command()
@click.option("--faults", default=120, show_default=True, type=click.IntRange(1), help="Each of 20 kinds in turn.")
@click.option("--networks", default=200, show_default=True, type=click.IntRange(50))
@click.option("--seed", default=1, show_default=True, help="It fixes the events, the faults and their victims.")
@click.option("--only", default="", metavar="REGEX", help="Only the kinds of fault whose names match.")
@click.option("--replicated", is_flag=True, help="Use three brokers, and not one.")
@click.option("--unguarded", is_flag=True, help="Remove the replay guard, to see the run fail.")
@click.option("--keep", type=click.Path(file_okay=False, path_type=Path), help="A new folder to leave the logs in.")
def main(
    faults: int, networks: int, seed: int, only: str, replicated: bool, unguarded: bool, keep: Path | None
) -> None:
    """Inject faults into workers on a loopback broker. Exit with 1 if the outcome differs from `detect`'s."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        folder = keep.resolve() if keep else Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="chaos-")))
        try:
            brokers = (
                stack.enter_context(cluster(folder)) if replicated else [stack.enter_context(Broker(folder / "broker"))]
            )
        except BrokerUnavailable as error:
            raise click.ClickException(str(error)) from None
        options = {"faults": faults, "networks": networks, "seed": seed}
        run, fleet = stack.enter_context(chaos(brokers, folder, guarded=not unguarded, **options))
        order, kinds = random.Random(seed), [kind for kind in run.faults if re.search(only, kind)]
        if not kinds:
            raise click.BadParameter(f"it matches none of: {', '.join(run.faults)}", param_hint="--only")
        schedule = [fault for _ in range(0, faults, len(kinds)) for fault in order.sample(kinds, len(kinds))][:faults]
        for number, fault in enumerate(schedule, 1):
            click.echo(f"{time.strftime('%X')}  {number}/{faults}  {fault}", err=True)
            run.inject(fault)
        differences, repacked = fleet.differences(), fleet.repacked()
    click.echo(f"{faults} faults, {networks} networks, {fleet.events:,} events, {fleet.alarms:,} alarm records")
    if differences:
        counts = Counter(line.split(":")[0] for line in differences)
        click.echo("\n".join(differences[:10]), err=True)
        raise click.ClickException(f"the outcome differs from detect's: {dict(counts)}")
    repeated = f"{fleet.repeats:,} alarm records were repeated, and `pack` sent {repacked:,} of its input records again"
    click.echo(f"The outcome equals detect's. {repeated}.")


if __name__ == "__main__":
    main()
