"""All that a loop's machine code depends on, as text: its bytecode, its callees' and the constants that they read."""

import dis
import hashlib
from collections.abc import Iterator
from functools import cache
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted


def fingerprint(loop: Any, signature: Any) -> str:
    """The same wherever the source is installed and whenever it was written, and under changes to its comments."""
    settings = (numba.config.OPT, numba.config.BOUNDSCHECK)
    return repr((_describe_loop(loop), [*map(_describe_type, signature)], settings))


@cache
def _describe_loop(loop: Any) -> str:
    function = loop.py_func
    codes = [*_codes(function.__code__)]
    names = [name for code in codes for name in code.co_names]
    loaded = [step.argval for code in codes for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    read = [function.__globals__.get(name) for name in dict.fromkeys(loaded)]
    # Of a module, such as `elementary` in `elementary.exp`, take each member that is named anywhere in the function.
    modules = [vars(value) for value in read if isinstance(value, ModuleType)]
    read += [module[name] for module in modules for name in names if name in module]
    read += [cell.cell_contents for cell in function.__closure__ or ()]
    constants = [value for code in codes for value in code.co_consts if not isinstance(value, CodeType)]
    values = [*map(_describe, (*read, *constants, function.__defaults__))]
    options = {name: sorted(value) if isinstance(value, set) else value for name, value in loop.targetoptions.items()}
    return hashlib.sha256(repr(([code.co_code for code in codes], names, values, options)).encode()).hexdigest()


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _describe(value: Any) -> object:
    if is_jitted(value):
        return _describe_loop(value)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [*map(_describe, value)]
    if isinstance(value, type) and issubclass(value, tuple):
        fields = getattr(value, "__annotations__", {}).items()
        return (
            value.__module__,
            value.__name__,
            [(name, isinstance(kind, type) and _describe(kind)) for name, kind in fields],
        )
    if isinstance(value, ModuleType) or callable(value):
        # Their `repr` has a path or an address.
        return getattr(value, "__name__", None)
    return value


def _describe_type(kind: Any) -> object:
    """A named tuple's type does not say in what order its fields are, nor from where loading it imports its class."""
    home = getattr(getattr(kind, "instance_class", None), "__module__", None)
    return home, getattr(kind, "fields", None), [*map(_describe_type, getattr(kind, "types", ()))]
