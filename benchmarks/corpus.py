"""`learn` and `detect` on real recordings with known changes, beside the usual alternatives.

SHARED_DATA_DIR must name a folder that holds corpus/, with the cases and the scripts that score them.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.figures import DataUnavailable, Figure
from benchmarks.paging import learn_from, read_case, watch
from benchmarks.planted import PLANTS

PLANT_SEEDS = (0, 1)


def measure() -> Iterator[Figure]:
    folder = Path(os.environ.get("SHARED_DATA_DIR", ""), "corpus")
    if not (folder / "score.py").is_file():
        raise DataUnavailable("set SHARED_DATA_DIR to a folder that holds corpus/")
    (ours,) = _scores(folder / "score.py", "--command", Path(sys.executable).with_name("hawkeswatch")).values()
    peers = _scores(folder / "peers.py", folder)
    yield Figure("clean", ours["clean"], f"of {ours['cases']}", at_least=32)
    yield Figure("with a false alarm", ours["with a false alarm"], f"of {ours['cases']}", at_most=2)
    yield Figure("changes found", ours["found"], f"of {ours['changes']}", at_least=19)
    yield Figure("median delay", 100 * ours["median delay, as a share of the changed stretch"], "% of the change")
    for field, score in ours["clean by field"].items():
        best = max(int(peer["clean by field"][field].split("/")[0]) for peer in peers.values())
        clean, cases = score.split("/")
        yield Figure(f"clean, {field}, against the best peer", int(clean), f"of {cases}", at_least=best)
    for name, peer in peers.items():
        yield Figure(f"{name}: clean", peer["clean"], f"{peer['with a false alarm']} with a false alarm")
    yield from _planted(folder)


def _scores(*command: str | Path) -> dict[str, Any]:
    """A script's summaries of the solid cases, each by the line before it."""
    lines = subprocess.run(
        [sys.executable, *command], stdout=subprocess.PIPE, text=True, check=True
    ).stdout.splitlines()
    solid = {place: line.split("solid:")[1] for place, line in enumerate(lines) if line.strip().startswith("solid:")}
    return {lines[place - 1].strip(): json.loads(summary) for place, summary in solid.items()}


def _planted(folder: Path) -> Iterator[Figure]:
    found: dict[str, list[bool]] = {name: [] for name in PLANTS}
    for entry in map(json.loads, (folder / "cases.jsonl").read_text().splitlines()):
        if entry["kind"] != "quiet" or entry["weak"]:
            continue
        until, change = entry["learn_until"], (entry["learn_until"] + entry["end"]) / 2
        case = read_case(folder / f"{entry['name']}.csv.gz", entry["start"], until, change, change, change - until)
        learned = learn_from(*case[:5])
        for name, plant in PLANTS.items():
            for times, nodes, *_ in (plant(case, np.random.default_rng(seed)) for seed in PLANT_SEEDS):
                found[name].append(watch(learned, times, nodes, until, entry["end"]).first_after(change) < np.inf)
    for name, outcomes in found.items():
        yield Figure(f"planted in quiet recordings, {name}: found", sum(outcomes), f"of {len(outcomes)}")
