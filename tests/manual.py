"""The manual's pages, and a reader who follows one: types its commands, saves its files and runs its programs.

A command that ends in `# keeps running` is left running. A block with a `title` is a file of that name. A block is
passed over only if the line before it is `<!-- not run: REASON -->`.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from typing import NamedTuple

from harness.workers import PATIENCE, wait_for
from tests.support import ROOT

DOCS = ROOT / "docs"
WRITTEN = [ROOT / "README.md", *sorted(path for path in DOCS.rglob("*.md") if path.parent.name != "reference")]
PAGES = [*WRITTEN, *sorted((DOCS / "reference").glob("*.md"))]

_BLOCK = re.compile(r'^(<!-- not run: .+ -->\n)?```(\w*)(?: title="(.+)")?\n((?s:.*?))^```$', re.MULTILINE)


class Block(NamedTuple):
    excuse: str
    language: str
    title: str
    text: str

    @property
    def commands(self):
        lines = self.text.replace("\\\n", "").splitlines() if self.language == "sh" else []
        return [line for line in lines if line.strip() and not line.startswith("#")]

    @property
    def runs(self):
        return self.language in ("sh", "python") and not self.excuse and not self.title


def blocks(page):
    return [Block(*found) for found in _BLOCK.findall(page.read_text())]


def programs(page):
    """What following the page would run."""
    running = [block for block in blocks(page) if block.runs]
    return {line.split()[0] for block in running for line in block.commands or ["python"]}


class Reader(ExitStack):
    """Works in an empty `folder` that has the repository's examples, with only the given `environment` added."""

    def __init__(self, folder, environment, replacements=()):
        super().__init__()
        self._folder, self._replacements = folder, dict(replacements)
        for name in ("config", "helm"):
            (folder / name).symlink_to(ROOT / name)
        command = folder / "bin" / "hawkeswatch"
        command.parent.mkdir()
        command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m app "$@"\n')
        command.chmod(0o755)
        path = os.pathsep.join([str(command.parent), os.environ["PATH"]])
        self._environment = {**environment, "PATH": path, "PYTHONPATH": str(ROOT)}
        self._logs = []

    @property
    def output(self):
        return "".join(log.read_text() for log in self._logs)

    def follow(self, page):
        for block in blocks(page):
            for old, new in self._replacements.items():
                block = block._replace(text=block.text.replace(old, new))
            if block.title:
                (self._folder / block.title).write_text(block.text)
            elif block.runs:
                for line in block.commands or [shlex.join([sys.executable, "-c", block.text])]:
                    self._type(line)

    def _type(self, line):
        self._logs.append(log := self._folder / f"{len(self._logs)}.log")
        keeps_running = line.endswith("# keeps running")
        with log.open("w") as output:
            process = subprocess.Popen(
                ["bash", "-o", "pipefail", "-c", f"exec {line}" if keeps_running else line],
                cwd=self._folder,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        self.callback(process.kill)
        if not keeps_running:
            assert process.wait(PATIENCE) == 0, f"{line}\n{log.read_text()}"
            return
        sign = "ready" if " worker " in line else "\n"
        wait_for(lambda: sign in log.read_text() or process.poll() is not None, f"`{line}` to start")
        self.callback(_interrupt, process, line, log)


def _interrupt(process, line, log):
    assert process.poll() is None, f"{line} did not keep running\n{log.read_text()}"
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) == 0, f"{line}\n{log.read_text()}"
