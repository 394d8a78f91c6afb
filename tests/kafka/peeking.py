"""A worker with a second agent, which prints what the table holds."""

import asyncio

import pytest

from app.cli import main
from app.worker import job


class Peeking(job.Worker):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._app.agent(self._app.agents["watch"].channel, name="peek")(self._peek)

    async def _peek(self, fetches):
        async for fetch in fetches:
            name = next(iter(fetch.runs)).decode()
            while name not in self.table:
                await asyncio.sleep(0.01)
            with pytest.raises(TypeError, match="only a record"):
                del self.table[name]
            print(f"{name}: {self.table[name].monitor.status().events} events, among {sorted(self.table)}", flush=True)


job.Worker = Peeking
main()
