"""The file being read, and what its reader has to tell the user."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.files.options import ReadOptions
from detectors import InputError

if TYPE_CHECKING:
    from app.mapping import Filter

# Says where a row of a batch is in the file, such as "line 12".
Place = Callable[[int], str]


@dataclass
class Source:
    path: Path
    options: ReadOptions
    progress: Callable[[float], None]
    # Unknown until the user gives it or some number in the file shows it.
    decimal_mark: str | None = field(init=False)
    filter: "Filter | None" = None
    format: str = "delimited text"
    # For each role, the field that has it and the reason.
    fields: dict[str, tuple[str, str]] = field(default_factory=dict)
    disorder: dict[str, tuple[int, float]] = field(default_factory=dict)
    _notes: dict[str, None] = field(default_factory=dict)
    _tallies: dict[str, tuple[int, str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.decimal_mark = {"point": ".", "comma": ",", None: None}[self.options.decimal]
        if self.options.where is not None:
            from app.mapping import Filter

            self.filter = Filter(self.options.where)

    def library(self, name: str, extra: str) -> Any:
        """Import a reader that only some users install."""
        try:
            return import_module(name)
        except ImportError:
            raise self.error(f"reading {self.format} needs {name}: pip install 'hawkeswatch[{extra}]'") from None

    def filter_columns(self, names: Sequence[str]) -> tuple[int, ...]:
        """The positions of the columns that --where names, in its order."""
        paths = self.filter.paths if self.filter else []
        if self.filter and not (paths and set(paths) <= set(names)):
            unknown = next((shown(path) for path in paths if path not in names), "no column")
            raise self.error(
                f"--where names {unknown}, but the columns are {listed(names)}; text goes in single quotes"
            )
        return tuple(map(names.index, paths))

    def error(self, problem: str, place: str | None = None) -> InputError:
        return InputError(f"{self.path}, {place}: {problem}" if place else f"{self.path}: {problem}")

    def reject(self, problem: str, place: str, count: int = 1) -> None:
        """Stop at a row that is not an event, or count it and `count` − 1 like it if the user allows."""
        if not self.options.skip_bad_rows:
            raise self.error(f"{problem}. Correct it, or leave such rows out with --skip-bad-rows", place)
        self.tally("bad rows left out", f"{place}: {problem}", count)

    def note(self, text: str) -> None:
        """Record something that was assumed."""
        self._notes[text] = None

    def tally(self, what: str, example: str, count: int = 1) -> None:
        if count:
            total, example = self._tallies.get(what, (0, example))
            self._tallies[what] = total + count, example

    def remarks(self) -> list[str]:
        tallies = [f"{what}: {count:,} (see {example})" for what, (count, example) in self._tallies.items()]
        return [f"{self.path.name}: {text}" for text in [*self._notes, *tallies]]


def shown(value: object) -> str:
    """A user's value, short and safe to print."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:30])) + (", ..." if len(names) > 30 else "")
