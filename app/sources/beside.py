"""Reads the sources in a child of the worker, which so has a core of its own and cannot hold the worker up.

The child gets the settings on its standard input, and stops when that closes, as it does however the worker ends.
It answers with a line for each report.
"""

import asyncio
import logging
import os
import pickle
import signal
import sys
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import msgspec

from app.logs import configure_logs
from app.metrics.pack import PackMetrics
from app.records import Reason
from app.settings import Settings
from app.sources.running import intakes, run
from detectors import InputError

# Seconds that the child may take to leave its group, and may go without a report.
_STOP_TIMEOUT, _STALL_TIMEOUT = 5.0, 600.0


class _Report(msgspec.Struct):
    dead_letters: dict[Reason, int] = {}
    error: str | None = None


async def read_beside(settings: Settings, count_dead_letters: Callable[[Reason, int], None]) -> None:
    """Run until cancelled, or raise what stopped the child."""
    pipe = asyncio.subprocess.PIPE
    # The child must find this very package, and nothing in the working folder that the worker would not.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    child = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, env=environment
    )
    assert child.stdin and child.stdout
    child.stdin.write(pickle.dumps(settings))
    counted: Counter[Reason] = Counter()
    try:
        while line := await asyncio.wait_for(child.stdout.readline(), _STALL_TIMEOUT):
            report = msgspec.json.decode(line, type=_Report)
            if report.error:
                raise InputError(report.error)
            for reason, count in report.dead_letters.items():
                count_dead_letters(reason, count - counted[reason])
                counted[reason] = count
        raise RuntimeError(f"the process that reads the sources has ended with status {await child.wait()}")
    finally:
        child.stdin.close()


def _main() -> None:
    settings: Settings = pickle.load(sys.stdin.buffer)
    configure_logs(settings.worker.log_level, settings.worker.log_format)
    metrics, stopping = PackMetrics(), threading.Event()

    def outlive_briefly() -> None:
        # Not through sys.stdin, whose lock the interpreter takes as it exits.
        while os.read(0, 1):
            pass
        stopping.set()
        threading.Event().wait(_STOP_TIMEOUT)
        os._exit(0)

    def send(report: _Report) -> None:
        with suppress(BrokenPipeError):
            os.write(1, msgspec.json.encode(report) + b"\n")

    threading.Thread(target=outlive_briefly, daemon=True).start()
    try:
        run(intakes(settings, metrics), stopping, lambda: send(_Report(dict(metrics.dead_letters))))
    except InputError as error:
        send(_Report(error=str(error)))
    except Exception:
        logging.getLogger("app").exception("cannot go on reading the sources")
        sys.exit(1)


if __name__ == "__main__":
    # A terminal or a service manager signals the child too, but it is for the worker to stop it.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    _main()
