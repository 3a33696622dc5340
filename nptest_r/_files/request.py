"""What to read from a file, and what the formula will do with each column."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from .._errors import InputError

_TOKEN = re.compile(r"`[^`]*`|[\w.]+\s*\(|[\w.]+|[(){}~]")


@dataclass(frozen=True)
class Roles:
    """The columns that enter a formula only as they are, never within an expression."""

    response: str | None = None
    x: str | None = None
    covariates: frozenset[str] = frozenset()

    @classmethod
    def of(cls, formula: str, names: Collection[str]) -> "Roles":
        places: dict[str, set[str]] = {}
        side, opened = "response", list[str]()
        for token in _TOKEN.findall(formula):
            if token == "~":
                side = "term"
            elif token[-1] in "({":
                opened.append(token.replace(" ", ""))
            elif token in ")}":
                del opened[-1:]
            elif (name := token.strip("`")) in names:
                place = "expression" if set(opened) - {"(", "s("} else side
                places.setdefault(name, set()).add("x" if opened == ["s("] else place)
        terms = [name for name, used in places.items() if used == {"term"}]
        response = next((name for name, used in places.items() if used == {"response"}), None)
        if not re.search(r"(?<![\w.])s\s*\(", formula):
            return cls(response, next(iter(terms), None))
        curves = (name for name, used in places.items() if used - {"term"} == {"x"})
        return cls(response, next(curves, None), frozenset(terms))


@dataclass
class Request:
    """What to read and how. The reader adds to `notes` whatever the user should know.

    `names` starts with the response. `may_be_factors` become factors if the file labels them.
    """

    names: list[str]
    factors: set[str] = field(default_factory=set)
    roles: Roles = Roles()
    quoted: frozenset[str] = frozenset()  # the texts that the formula spells out
    may_be_factors: frozenset[str] = frozenset()
    time: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    table: str | None = None
    notes: list[str] = field(default_factory=list)

    def one_table(self, matching: list[str], names: Collection[str], what: str) -> str | None:
        """The table that the user named, or else the only one that could be meant."""
        if self.table is not None:
            if self.table not in names:
                raise InputError(f"There is no {what} {self.table!r}. The file has {list(names)}.")
            return self.table
        if len(matching) > 1:
            raise InputError(
                f"Each {what} of {matching} may hold the formula's columns. Choose one with --table."
            )
        return matching[0] if matching else None
