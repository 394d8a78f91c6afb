"""A producer that uses transactions, as users' own may."""

from collections.abc import Iterator
from contextlib import contextmanager

from app.kafka.cluster import REQUEST_TIMEOUT
from app.kafka.sender import DELIVERY_TIMEOUT, Sender
from app.settings.kafka import KafkaSettings


class AtomicSender(Sender):
    """Its records become visible together or not at all."""

    def __init__(self, kafka: KafkaSettings, name: str, timeout: float = DELIVERY_TIMEOUT) -> None:
        super().__init__(kafka, timeout, {"transactional.id": name, "transaction.timeout.ms": round(timeout * 1000)})
        self._timeout = timeout
        self._producer.init_transactions(REQUEST_TIMEOUT)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit what is sent in the block, or abort it after an error."""
        self._producer.begin_transaction()
        try:
            yield
        except BaseException:
            self._producer.abort_transaction(self._timeout)
            raise
        self._producer.commit_transaction(self._timeout)
