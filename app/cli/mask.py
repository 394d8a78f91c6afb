"""--mask, which says which edges a fit may consider."""

import csv
from pathlib import Path

import click
from scipy import sparse

from app.cli.terminal import console, listed
from app.settings import read_model
from detectors import InputError

mask_option = click.option(
    "--mask",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Consider only these edges: a model (.json), or a CSV file with the columns source and target.",
)


def read_mask(path: Path, names: list[str]) -> sparse.coo_array:
    if path.suffix.lower() == ".json":
        model = read_model(path)
        edges = [(model.nodes[j], model.nodes[i]) for j, i in zip(model.sources, model.targets, strict=True)]
    else:
        edges = _read_edges(path)
    index = {name: position for position, name in enumerate(names)}
    known = [(source, target) for source, target in edges if source in index and target in index]
    if unknown := sorted({name for edge in edges for name in edge} - index.keys()):
        if not known:
            raise InputError(f"{path}: no edge joins two nodes of the events; it names {listed(unknown)}")
        console.print(f"The mask names nodes that have no events, so their edges are left out: {listed(unknown)}")
    positions = [index[target] for _, target in known], [index[source] for source, _ in known]
    return sparse.coo_array(([True] * len(known), positions), shape=(len(names),) * 2)


def _read_edges(path: Path) -> list[tuple[str, str]]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.DictReader(file, restval="", skipinitialspace=True)
            rows.fieldnames = [name.strip().lower() for name in rows.fieldnames or ()]
            if not {"source", "target"} <= set(rows.fieldnames):
                raise InputError(f"{path}: a mask's first line must name the columns source and target, with commas")
            return [(row["source"].strip(), row["target"].strip()) for row in rows]
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path}: a mask must be a model (.json) or a CSV file in UTF-8: {error}") from None
