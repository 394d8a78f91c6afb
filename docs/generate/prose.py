"""From docstrings to Markdown that reads the same in the repository and on the site."""

import ast
import inspect
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).parents[2]
# Stands where the code says nothing. A test fails on it.
UNDOCUMENTED = "*Undocumented.*"


def prose(text: str | None) -> str:
    return "\n\n".join(map(_paragraph, inspect.cleandoc(text or "").replace("\b\n", "").split("\n\n")))


def _paragraph(text: str) -> str:
    if text.startswith(">>>"):
        return f"```pycon\n{text}\n```"
    if text.startswith("    "):
        return text
    # Odd parts are code, in which nothing is markup.
    parts = re.split(r"(`[^`]*`)", text)
    parts[::2] = (re.sub(r"(?<![\w-])--[a-z][\w-]*", r"`\g<0>`", _escaped(part)) for part in parts[::2])
    return "".join(parts)


def _escaped(text: str) -> str:
    return re.sub(r"<(?=\S)", "&lt;", text).replace("*", r"\*")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in row) + " |" for row in rows]
    return "\n".join([f"| {' | '.join(headings)} |", "|---" * len(headings) + "|", *lines]) if lines else ""


def link(heading: str, text: object = None) -> str:
    anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
    return f"[{text or heading}](#{anchor})"


def details(owner: object) -> str:
    """A docstring without its first paragraph, which is written for those who read the code."""
    return prose(inspect.cleandoc(owner.__doc__ or "").partition("\n\n")[2])


def attribute_docs(owner: type | ModuleType) -> dict[str, str]:
    """The string below each assignment in a module, or in a class and its bases. Python itself keeps none of them."""
    if isinstance(owner, ModuleType):
        bodies = [ast.parse(inspect.getsource(owner)).body]
    else:
        ours = (base for base in reversed(owner.__mro__) if base.__module__.partition(".")[0] in ("app", "detectors"))
        bodies = [
            node.body
            for base in ours
            for node in ast.parse(inspect.getsource(base)).body
            if isinstance(node, ast.ClassDef)
        ]
    docs = {}
    for pair in (pair for body in bodies for pair in pairwise(body)):
        match pair:
            case (
                ast.AnnAssign(target=ast.Name(name)) | ast.Assign(targets=[ast.Name(name)]),
                ast.Expr(ast.Constant(str(text))),
            ):
                docs[name] = prose(text)
    return docs
