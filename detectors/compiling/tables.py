"""Constant tables on their way into a compiled loop. Numba spells out a named tuple's fields at every call, which for
a detector's tables takes as long as a few hundred events. So they travel as plain tuples, and are named again inside.
"""

from typing import Any, TypeVar

from numba import types
from numba.extending import intrinsic, overload

Table = TypeVar("Table", bound=tuple[Any, ...])
Unnamed = tuple[Any, ...]


def unnamed(table: tuple[Any, ...]) -> Unnamed:
    return tuple(unnamed(part) if isinstance(part, tuple) else part for part in table)


def named(kind: type[Table], table: Unnamed) -> Table:
    """The inverse of `unnamed`. In a compiled loop it costs nothing."""
    parts = zip(kind.__annotations__.values(), table, strict=True)
    return kind(*(named(inner, part) if isinstance(part, tuple) else part for inner, part in parts))


def _named_type(kind: type, table: Any) -> Any:
    parts = zip(kind.__annotations__.values(), table, strict=True)
    inner = [_named_type(inner, part) if isinstance(part, types.BaseTuple) else part for inner, part in parts]
    return types.BaseTuple.from_types(inner, kind)


@intrinsic  # type: ignore[untyped-decorator]
def _rename(_: Any, kind: Any, table: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Both kinds of tuple have the same layout.
        context.nrt.incref(builder, signature.return_type, arguments[1])
        return arguments[1]

    return _named_type(kind.instance_class, table)(kind, table), generate


@overload(named)  # type: ignore[untyped-decorator]
def _named(kind: Any, table: Any) -> Any:
    def rename(kind: Any, table: Any) -> Any:
        return _rename(kind, table)

    return rename
