"""The reference of the public Python names."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import msgspec

import app
import detectors
from docs.generate.prose import UNDOCUMENTED, details, prose

# What is documented is promised, so a method is listed only once it is meant to stay.
_METHODS = {
    "AlarmConsumer": ["poll", "existing"],
    "Calibration": ["applied_to"],
    "CustomDetector": ["blank", "step", "explain"],
    "Detector": ["update", "run", "explain", "snapshot", "restore", "fresh"],
    "EventProducer": ["send", "advance", "flush"],
    "HawkesModel": ["from_dict", "to_dict", "replace", "matrix", "mean_rates"],
    "Scan": ["is_changed"],
    "Score": ["with_window"],
}
_INTERNAL_ARGUMENTS = {"self", "allow_unstable", "skip_silence", "environment"}


def page() -> Iterator[str]:
    yield "# Python"
    for package in (detectors, app):
        yield from (f"## `{package.__name__}`", details(package))
        for name in package.__all__:
            member = getattr(package, name)
            yield f"### `{name}`"
            yield from _describe(name, member)
            for method in _METHODS.get(name, ()):
                yield f"#### `{name}.{method}`"
                yield from _describe(method, getattr(member, method))
            yield from _result_of(member, set(package.__all__))


def _describe(name: str, member: Any) -> Iterator[str]:
    if callable(member) and not (inspect.isclass(member) and issubclass(member, Exception)):
        yield f"    {name}{_signature(member)}"
    yield prose(inspect.getdoc(member)) or UNDOCUMENTED


def _signature(member: Callable[..., Any]) -> str:
    """Without annotations, whose text changes with the versions of Python and NumPy."""
    arguments = inspect.signature(member).parameters.values()
    public = [each.replace(annotation=each.empty) for each in arguments if each.name not in _INTERNAL_ARGUMENTS]
    text = str(inspect.Signature(public))
    for each in public:
        if isinstance(each.default, msgspec.Struct):
            text = text.replace(repr(each.default), f"{type(each.default).__name__}()")
    return text


def _result_of(member: Any, public: set[str]) -> Iterator[str]:
    """The named tuples that a function returns or a class holds, unless they have a section of their own."""
    for role, kind in getattr(member, "__annotations__", {}).items():
        if hasattr(kind, "_fields") and kind.__name__ not in public and (role == "return" or inspect.isclass(member)):
            fields = ", ".join(f"`{field}`" for field in kind._fields)
            yield f"{'The result' if role == 'return' else f'`{role}`'} has the fields {fields}."
            yield prose(kind.__doc__)
