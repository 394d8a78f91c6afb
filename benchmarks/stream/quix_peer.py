"""A Quix Streams job with one counter for each key. It prints the wall and processor seconds that the records took.

With --group-by, the records are logs, and are first re-keyed by their service.
"""

import os
import sys
import time
from typing import Any

from quixstreams import Application, State


def main(address: str, topic: str, total: int, is_grouped: bool) -> None:
    # Without the shorter backoff, librdkafka leaves it idle for a second whenever its queue has filled.
    tuning = {"fetch.queue.backoff.ms": 10}
    app = Application(
        address, consumer_group=topic, auto_offset_reset="earliest", consumer_extra_config=tuning, loglevel="ERROR"
    )
    seen, began, cpu_began = 0, 0.0, 0.0

    def start() -> None:
        nonlocal began, cpu_began
        began, cpu_began = time.monotonic(), time.process_time()

    def event_of(log: Any) -> list[str]:
        """Only what a worker's sources would pass on goes through the topic in between."""
        if not began:
            start()
        return [log["service"]["name"], log["event"]["action"], log["@timestamp"]]

    def count(_: object, state: State) -> None:
        nonlocal seen
        if not began:
            start()
        state.set("count", state.get("count", 0) + 1)
        seen += 1
        if seen == total:
            print(time.monotonic() - began, time.process_time() - cpu_began, flush=True)
            os._exit(0)

    records = app.dataframe(app.topic(topic))
    if is_grouped:
        records = records.apply(event_of).group_by(lambda event: event[0], name="service")
    records.update(count, stateful=True)
    app.run()


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]), "--group-by" in sys.argv)
