"""Processes that can be made to signal themselves at an exact point. The product has no such hook."""

import os
import signal
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from harness.workers import Process, Worker

# The steps of `Checkpoints.save`, in order. A trap springs just before its step, or at the very end.
STEPS = ("deliver_outputs", "write_changelog", "commit_changelog", "write_table", "publish_offset")
POINTS = (*STEPS, "end")


class _Trapped(Process):
    @property
    def sprung(self) -> bool:
        return not (self.folder / "trap").exists()

    def set_trap(self, point: str, number: signal.Signals) -> None:
        draft = self.folder / "trap.draft"
        draft.write_text(f"{point} {number.value}")
        draft.rename(self.folder / "trap")


class TrappedWorker(_Trapped, Worker):
    """Without `guarded`, it resumes from the group's offset, as a plain Faust agent would."""

    def __init__(self, config: Path, folder: Path, *, guarded: bool = True) -> None:
        environment = {"TRAP_FILE": str(folder / "trap"), "TRAP_UNGUARDED": "" if guarded else "1"}
        super().__init__(config, folder, environment=environment, module=__name__)


class TrappedPack(_Trapped):
    """Its one point is `commit`: the brokers have a batch's output, but not yet its offsets."""

    def __init__(self, config: Path, folder: Path, *options: str | Path) -> None:
        environment = {"TRAP_FILE": str(folder / "trap")}
        super().__init__(folder, "pack", "--config", config, *options, environment=environment, module=__name__)

    @property
    def assignments(self) -> int:
        """How often it has been given partitions."""
        return self.log.count("packing partitions")


def _spring(point: str) -> None:
    trap = Path(os.environ["TRAP_FILE"])
    with suppress(FileNotFoundError):
        wanted, number = trap.read_text().split()
        if wanted == point:
            trap.unlink()
            signal.raise_signal(int(number))


def _trapped(name: str, step: Callable[..., Awaitable[object]]) -> Callable[..., Awaitable[object]]:
    async def trapped(*arguments: Any) -> object:
        _spring(name)
        result = await step(*arguments)
        if name == STEPS[-1]:
            _spring("end")
        return result

    return trapped


def _trap_worker() -> None:
    from app.worker.checkpoints import Checkpoints
    from app.worker.partition import Partition

    for name in STEPS:
        setattr(Checkpoints, f"_{name}", _trapped(name, getattr(Checkpoints, f"_{name}")))
    if os.environ["TRAP_UNGUARDED"]:
        guarded = Partition._first_offset
        Partition._first_offset = lambda self, position, first, end: guarded(self, None, first, end)  # type: ignore[method-assign]


def _trap_pack() -> None:
    from app.sources.intake import Intake

    send = Intake._send

    def trapped(*arguments: Any) -> int:
        if count := send(*arguments):
            _spring("commit")
        return count

    Intake._send = trapped  # type: ignore[method-assign,assignment]


if __name__ == "__main__":
    from app.cli import main

    (_trap_pack if sys.argv[1] == "pack" else _trap_worker)()
    main()
