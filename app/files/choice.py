"""A choice of columns in the making: which have a role so far, and how to find one for another."""

from collections.abc import Mapping, Sequence

from app.files import headings
from app.files.headings import NAMED_BY_FLAG, Role, heading
from app.files.shapes import Sample
from app.files.source import Source, listed, shown
from detectors import InputError


class Choice:
    def __init__(
        self,
        plain: Sequence[str],
        nested: Sequence[str],
        sample: Sample,
        source: Source,
        place: str | None,
        known: Mapping[Role, str],
    ) -> None:
        self.plain, self.names = plain, [*plain, *nested]
        self.sample, self.source, self._place = sample, source, place
        self.flags = {role: text for role in NAMED_BY_FLAG if (text := headings.given_for(role, source.options))}
        self.given = {**known, **self.flags}
        self.roles: dict[Role, tuple[int, ...]] = {}
        self.is_catalogue = all(headings.usual(plain, role) for role in ("latitude", "magnitude"))

    def take(self, role: Role) -> bool:
        """Give a role to the column with one of its usual names, unless the user has spoken."""
        if role not in self.roles and role not in self.given and (found := self.free(role)):
            self.roles[role] = (self._only(role, found),)
        return role in self.roles

    def find(self, role: Role, given: str) -> int:
        if found := headings.named(self.names, given):
            return self._only(role, found)
        if given.isdecimal() and 1 <= int(given) <= len(self.plain):
            return int(given) - 1
        choices = f"one of {listed(self.names)}, or a position" if any(self.names) else "a position"
        raise self.error(f"--{role}-column {shown(given)} must be {choices} from 1 to {len(self.plain)}")

    def unused(self) -> list[int]:
        taken = {column for columns in self.roles.values() for column in columns}
        return [column for column in range(len(self.plain)) if column not in taken]

    def free(self, role: Role) -> list[int]:
        """The unused columns with a usual name for a role."""
        return sorted(set(headings.usual(self.plain, role)) & set(self.unused()))

    def word(self, column: int) -> str:
        return heading(self.names[column]).name

    def both(self, columns: list[int]) -> str:
        return " and ".join(f"{shown(self.names[column])} (column {column + 1})" for column in columns[:5])

    def error(self, problem: str) -> InputError:
        return self.source.error(problem, self._place)

    def _only(self, role: Role, found: list[int]) -> int:
        if len(found) == 1:
            return found[0]
        exact = [column for column in found if self.word(column) == role]
        doubt = f"{self.both(found)} could each be the {role}"
        if len(exact) != 1:
            flag = "time" if role == "date" else role
            raise self.error(f"{doubt}: " + (f"choose with --{flag}-column" if flag in NAMED_BY_FLAG else "remove one"))
        self.source.note(f"{doubt}; using {shown(self.names[exact[0]])}")
        return exact[0]
