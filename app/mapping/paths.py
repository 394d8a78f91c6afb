"""Paths into a record, and conditions on it. Both are JMESPath, bent in two ways and with two functions for logs."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import repeat
from typing import Any

import jmespath
import msgspec
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions, signature
from jmespath.visitor import Options, TreeInterpreter

from app.mapping.templates import template
from app.records.decoding import is_too_deep
from app.records.limits import MAX_NESTING
from detectors import InputError

Record = dict[str, Any]
# A node of JMESPath's syntax tree.
Node = dict[str, Any]

# In these, only the first child looks at the record itself.
CHAINS = ("subexpression", "index_expression", "projection", "value_projection", "filter_projection", "pipe")
NOT_NUMBERS = ("", "-", "NA", "N/A", "NULL", "null", "None")


class Unmappable(ValueError):
    """What is wrong with one record. Others may be fine."""


def value_at(record: Record, path: str) -> Any:
    """The value of a key, a dotted path or a JMESPath expression, or None."""
    if path in record:
        return record[path]
    value = _nested(record, path)
    if value is None and (tree := _expression(path)):
        with suppress(Unmappable):
            return _evaluate(tree, record)
    return value


def values_at(records: Sequence[Record], path: str) -> list[Any]:
    """`value_at` for each record. Plain and nested keys are the usual case, and several times quicker together."""
    values = _column(records, path)
    if None not in values:
        return values
    return [value_at(record, path) if value is None else value for record, value in zip(records, values, strict=True)]


def is_plain(path: str) -> bool:
    """Whether it is a key or a dotted path, and no other expression."""
    return _expression(path) is None


def leaf_paths(record: Record, depth: int = MAX_NESTING) -> Iterator[str]:
    """The dotted path of every value that is not an object."""
    for key, value in record.items():
        if type(value) is not dict:
            yield key
        elif depth:
            yield from (f"{key}.{path}" for path in leaf_paths(value, depth - 1))


class Filter:
    """Says which records to keep. `unseen` has those of its `paths` that no record has had, which may be misspelt."""

    def __init__(self, condition: str) -> None:
        if not (tree := _parse(condition)):
            raise InputError(
                f"the condition {condition!r} is not JMESPath: put text in single quotes and numbers in backticks, "
                "as in level == 'error' && status >= `500`"
            )
        self._tree = tree
        self.paths = list(dict.fromkeys(_paths_in(tree)))
        self.unseen = self.paths

    def keeps(self, record: Record) -> bool:
        if self.unseen:
            self.unseen = [path for path in self.unseen if _nested(record, path) is None]
        result = _evaluate(self._tree, record)
        # Unlike in Python, zero is true.
        return result is not False and result not in (None, "", [], {})


class _Interpreter(TreeInterpreter):  # type: ignore[misc]
    """A dotted path also finds keys with dots in them, and text that is compared with a number is read as one."""

    def visit_subexpression(self, node: Node, value: Any) -> Any:
        path = _dotted(node)
        return _nested(value, path) if path else super().visit_subexpression(node, value)

    def visit_comparator(self, node: Node, value: Any) -> Any:
        sides = [self.visit(child, value) for child in node["children"]]
        if {type(side) for side in sides} in ({str, int}, {str, float}):
            with suppress(ValueError):
                sides = [_number(side) if type(side) is str else side for side in sides]
        literals = [{"type": "literal", "value": side} for side in sides]
        try:
            return super().visit_comparator({**node, "children": literals}, value)
        except TypeError:
            raise Unmappable(f"{sides[0]!r:.60} cannot be compared with {sides[1]!r:.60}") from None


class _Functions(Functions):  # type: ignore[misc]
    @signature({"types": ["string"]})  # type: ignore[untyped-decorator]
    def _func_template(self, message: str) -> str:
        return template(message)

    @signature({"types": ["string"]})  # type: ignore[untyped-decorator]
    def _func_json(self, text: str) -> Any:
        """Log shippers wrap a program's own JSON in a field of theirs. Other text gives null."""
        with suppress(msgspec.DecodeError, UnicodeError):
            return None if is_too_deep(encoded := text.encode()) else msgspec.json.decode(encoded)


_INTERPRETER = _Interpreter(Options(custom_functions=_Functions()))


def _number(text: str) -> float | None:
    return None if text in NOT_NUMBERS else int(text) if text.isdecimal() else float(text)


def _evaluate(tree: Node, record: Record) -> Any:
    try:
        return _INTERPRETER.visit(tree, record)
    except (JMESPathError, TypeError) as error:
        raise Unmappable(f"{error!s:.200}") from None


def _parse(text: str) -> Node | None:
    try:
        return dict(jmespath.compile(text).parsed)
    except (JMESPathError, RecursionError):
        return None


@lru_cache(maxsize=256)
def _expression(path: str) -> Node | None:
    tree = _parse(path)
    return tree if tree and _dotted(tree) != path else None


def _column(values: Sequence[Any], path: str) -> list[Any]:
    flat = _under(values, path)
    head, _, rest = path.partition(".")
    if not rest or not (missing := flat.count(None)):
        return flat
    deeper = _column(_under(values, head), rest)
    if missing == len(flat):
        return deeper
    return [below if value is None else value for value, below in zip(flat, deeper, strict=True)]


def _under(values: Sequence[Any], key: str) -> list[Any]:
    try:
        return list(map(dict.get, values, repeat(key)))
    except TypeError:
        return [value.get(key) if type(value) is dict else None for value in values]


def _nested(value: Any, path: str) -> Any:
    if type(value) is not dict:
        return None
    if path in value:
        return value[path]
    dot = 0
    while dot := path.find(".", dot) + 1:
        if (found := _nested(value.get(path[: dot - 1]), path[dot:])) is not None:
            return found
    return None


def _dotted(node: Node) -> str | None:
    fields = node["children"] if node["type"] == "subexpression" else [node]
    return ".".join(field["value"] for field in fields) if all(field["type"] == "field" for field in fields) else None


def _paths_in(node: Node) -> Iterator[str]:
    if path := _dotted(node):
        yield path
    elif node["type"] not in ("expref", "slice"):
        for child in node["children"][: 1 if node["type"] in CHAINS else None]:
            yield from _paths_in(child)
