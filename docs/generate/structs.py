"""A table for each of the structs that define a format, so that the reference has the keys that the code reads."""

import re
from collections.abc import Iterator

import msgspec
from msgspec import inspect as types

from docs.generate.prose import UNDOCUMENTED, attribute_docs, link, prose, table

_NAMES: dict[type[types.Type], str] = {
    types.BoolType: "boolean",
    types.BytesType: "base64",
    # Paths are the only custom type.
    types.CustomType: "path",
    types.FloatType: "number",
    types.IntType: "integer",
    types.StrType: "text",
}
# A greater bound is there only to refuse infinity.
_GREATEST_BOUND = 1e8


def sections(struct: type, *, depth: int, defaults: bool, prefix: str = "") -> Iterator[str]:
    """The struct's table, and then a section for each struct within it, headed by its dotted key."""
    info = types.type_info(struct)
    assert isinstance(info, types.StructType)
    return _Walk(depth, defaults).describe(info, prefix)


class _Walk:
    def __init__(self, depth: int, defaults: bool) -> None:
        self._depth = depth
        self._defaults = defaults
        self._headings: dict[type, str] = {}

    def describe(self, struct: types.StructType, prefix: str) -> Iterator[str]:
        summary, docs = prose(struct.cls.__doc__), attribute_docs(struct.cls)
        nested: list[tuple[types.StructType, str]] = []
        rows = []
        for field in struct.fields:
            key, inner = field.encode_name, list(_structs_in(field.type))
            for each in inner:
                if each.cls not in self._headings:
                    variant = f", {each.tag_field} `{each.tag}`" if each.tag else ""
                    self._headings[each.cls] = f"`{prefix}{key}`{variant}"
                    nested.append((each, f"{prefix}{key}."))
            meaning = docs.get(field.name) or ("See above." if re.search(rf"`{key}\b|\b{key}\[", summary) else "")
            # The settings name a detector after its kind, before this struct sees it.
            default = f"`{struct.tag}`" if struct.tag and key == "name" else _default(field)
            kind = self._type(field.type)
            form = [kind.removesuffix(" or null"), default] if self._defaults else [kind]
            rows.append([f"`{key}`", *form, meaning or ("" if inner else UNDOCUMENTED)])
        yield summary
        yield table(["Key", "Type", *["Default"] * self._defaults, "Meaning"], rows)
        for each, path in nested:
            yield f"{'#' * (self._depth + (path.count('.') > 1))} {self._headings[each.cls]}"
            yield from self.describe(each, path)

    def _type(self, kind: types.Type) -> str:
        match kind:
            case types.StructType():
                return link(self._headings[kind.cls], kind.tag or "section")
            case types.UnionType():
                return " or ".join(
                    "null" if isinstance(each, types.NoneType) else self._type(each) for each in kind.types
                )
            case types.LiteralType():
                return " or ".join(f"`{value}`" for value in kind.values)
            case types.CollectionType():
                return f"list of {self._type(kind.item_type)}"
            case types.DictType():
                return f"{self._type(kind.value_type)} by name"
            case types.IntType() | types.FloatType():
                bounds = {">": kind.gt, "≥": kind.ge, "<": kind.lt, "≤": kind.le}
                shown = (
                    f"{sign}{at:,.10g}" for sign, at in bounds.items() if at is not None and abs(at) < _GREATEST_BOUND
                )
                return f"{_NAMES[type(kind)]} {', '.join(shown)}"
        return _NAMES.get(type(kind), "any")


def _structs_in(kind: types.Type) -> Iterator[types.StructType]:
    match kind:
        case types.StructType():
            yield kind
        case types.UnionType():
            for each in kind.types:
                yield from _structs_in(each)
        case types.CollectionType():
            yield from _structs_in(kind.item_type)
        case types.DictType():
            yield from _structs_in(kind.value_type)


def _default(field: types.Field) -> str:
    if field.required:
        return "required"
    if isinstance(field.default, str):
        return f"`{field.default}`" if field.default else ""
    return f"`{msgspec.json.encode(field.default).decode()}`" if isinstance(field.default, int | float) else ""
