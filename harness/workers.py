"""Real worker processes: starting, probing, freezing and killing them."""

import os
import shutil
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from prometheus_client.parser import text_string_to_metric_families

from harness.broker import free_ports

ROOT = Path(__file__).parent.parent
# Long enough for a cold Numba cache on a busy machine. Only a failing test waits for it.
PATIENCE = 240.0

Result = TypeVar("Result")

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_for(condition: Callable[[], Result], what: str, timeout: float = PATIENCE) -> Result:
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(0.1)
    return result


class Process:
    """A hawkeswatch command that runs until it is stopped. Its log is in `folder`, and is kept across restarts.

    With `python`, it is that of the release which is installed for that interpreter.
    """

    def __init__(
        self,
        folder: Path,
        *arguments: str | Path,
        environment: Mapping[str, str] = {},
        module: str = "app",
        port: int = 0,
        python: Path | None = None,
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port = folder, port
        (folder / "log").touch()
        self._command = [*([str(python), "-I"] if python else [sys.executable]), "-m", module, *map(str, arguments)]
        self._environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ, **environment}
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def pid(self) -> int:
        assert self._process
        return self._process.pid

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    @property
    def log(self) -> str:
        return (self.folder / "log").read_text(errors="replace")

    def start(self) -> Self:
        assert not self.running
        with (self.folder / "log").open("ab") as log:
            self._process = subprocess.Popen(self._command, cwd=ROOT, env=self._environment, stdout=log, stderr=log)
        return self

    def wait(self) -> int:
        """Its exit status, once it has ended."""
        assert self._process
        return self._process.wait(PATIENCE)

    def stop(self) -> int:
        self._signal(signal.SIGTERM)
        return self.wait()

    def kill(self) -> None:
        if self.running:
            self._signal(signal.SIGKILL)
            self.wait()

    def get(self, path: str) -> tuple[int, str]:
        """The HTTP status, which is 0 if nothing answers, and the body."""
        try:
            with _DIRECT.open(f"http://127.0.0.1:{self.port}{path}", timeout=10) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, ""
        except OSError:
            return 0, ""

    def samples(self, name: str, **labels: str) -> list[float]:
        """The values of the series of hawkeswatch_<name> that have these labels."""
        lines = (line for line in self.get("/metrics")[1].splitlines() if line.startswith(f"hawkeswatch_{name}"))
        samples = (sample for family in text_string_to_metric_families("\n".join(lines)) for sample in family.samples)
        return [s.value for s in samples if s.name == f"hawkeswatch_{name}" and labels.items() <= s.labels.items()]

    def metric(self, name: str, **labels: str) -> float:
        return sum(self.samples(name, **labels))

    def processor_seconds(self) -> float:
        """Of all its threads. Unlike the wall clock, it leaves out what other programs take. Linux only."""
        user, system = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def pin(self, core: int) -> None:
        """Keep all its threads on one core. Linux only."""
        for thread in Path(f"/proc/{self.pid}/task").iterdir():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), {core})

    def freeze(self) -> None:
        self._signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal(signal.SIGCONT)

    def _signal(self, number: int) -> None:
        assert self._process
        self._process.send_signal(number)


class Worker(Process):
    """`hawkeswatch worker`, on a free port and with its data in `folder`."""

    def __init__(self, config: Path, folder: Path, *, environment: Mapping[str, str] = {}, **options: Any) -> None:
        (port,) = free_ports(1)
        self.data_dir = folder / "data"
        own = {"HAWKESWATCH_WORKER_PORT": str(port), "HAWKESWATCH_WORKER_DATA_DIR": str(self.data_dir)}
        super().__init__(folder, "worker", "--config", config, environment={**own, **environment}, port=port, **options)

    @property
    def ready(self) -> bool:
        return self.get("/ready")[0] == 200

    def wait_ready(self) -> Self:
        self.wait_for(lambda: self.ready, "the worker to be ready")
        return self

    def wait_for(self, condition: Callable[[], Result], what: str) -> Result:
        """Like the function, but it fails at once, with the log, if the worker ends."""

        def checked() -> Result:
            if not self.running:
                raise RuntimeError(f"the worker ended while we waited for {what}:\n{self.log[-4000:]}")
            return condition()

        return wait_for(checked, what)

    @property
    def partitions(self) -> int:
        """How many it has open."""
        return len(self.samples("consumer_lag_records"))

    def memory(self, field: str = "VmRSS") -> int:
        """Resident bytes, or with VmHWM their peak. Linux only."""
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) << 10 for line in lines if line.startswith(field))

    def wipe(self) -> None:
        shutil.rmtree(self.data_dir)
