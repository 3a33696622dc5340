"""What to read from a file, and what the formula will do with each column."""

from collections.abc import Collection
from dataclasses import dataclass, field

from .._errors import InputError
from .._input import expressions as ex
from .._input.formula import mentioned, parse


@dataclass(frozen=True)
class Roles:
    """The columns that enter a formula only as they are, never within an expression."""

    response: str | None = None
    curves: tuple[str, ...] = ()
    covariates: frozenset[str] = frozenset()
    declared: frozenset[str] = frozenset()  # and those that enter only as C(name)
    timed: frozenset[str] = frozenset()  # and those that are asked for a part, as in t.dt.hour

    @classmethod
    def of(cls, text: str) -> "Roles":
        formula = parse(text, None)
        calls = {code: ex.call_parts(code) for code in formula.factors}
        terms = [code for code, call in calls.items() if call[0] != "s"]
        curves = [code for call in calls.values() if call[0] == "s" for code in call[1]]
        terms += [call[2]["by"] for call in calls.values() if call[0] == "s" and "by" in call[2]]
        curves, terms = (curves, terms) if curves else (terms, [])
        left = [str(formula.response), *filter(None, [formula.offset])]
        computed = ex.variables(
            [c for c in (*left, *curves, *terms) if not ex.column_name(c)], None
        )

        def plain(codes: list[str]) -> list[str]:
            return [n for n in map(ex.column_name, codes) if n is not None and n not in computed]

        response, x = next(iter(plain(left[:1])), None), tuple(plain(curves))
        covariates, declared = frozenset(plain(terms)) - set(x), mentioned(text)[1]
        timed = ex.variables([code for code in formula.codes if ".dt." in code], None)
        return cls(response, x, covariates, frozenset(declared), frozenset(timed))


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
