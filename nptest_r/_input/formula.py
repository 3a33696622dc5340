"""A formula's terms. formulaic does the algebra, on an opaque name for each expression."""

import ast
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import formulaic
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Term

from .._errors import AccuracyWarning, InputError, warn
from .._limits import FORMULA_TERMS, INTERACTION_ORDER, require_within
from . import expressions as ex

Product = tuple[str, ...]  # the code of each expression in a term
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_COMPARISONS = {"<", ">", "<=", ">=", "==", "!="}


@dataclass(frozen=True)
class Formula:
    response: str | None
    terms: tuple[Product, ...]
    intercept: bool
    offset: str | None  # the sum of every offset given as text

    @property
    def factors(self) -> list[str]:
        return factors_of(self.terms)

    @property
    def responses(self) -> list[str]:
        """The response, or the arguments of cbind."""
        assert self.response is not None
        name, arguments, _ = ex.call_parts(self.response)
        return arguments if name == "cbind" else [self.response]

    @property
    def codes(self) -> list[str]:
        left = [] if self.response is None else self.responses
        return [*left, *self.factors, *filter(None, [self.offset])]


def factors_of(terms: Collection[Product]) -> list[str]:
    return list(dict.fromkeys(code for term in terms for code in term))


def _codes(term: Term) -> Product:
    return tuple(ex.unaliased(factor.expr, str) for factor in term.factors)


def _written(terms: Collection[Term]) -> str:
    text = " + ".join(":".join(_codes(term)) for term in terms)
    return text if len(terms) == 1 else f"({text})"


def _expressions(terms: Collection[Term]) -> set[str]:
    return {code for term in terms for code in _codes(term) if not ex.is_number(code)}


class _Operators(DefaultOperatorResolver):
    """formulaic's operators with R's %in%. They refuse what was surely meant as arithmetic."""

    def __init__(self, table: pd.DataFrame | None, doubt: Callable[[str], None]) -> None:
        super().__init__()
        self.table, self.doubt = table, doubt
        self.usual = {(each.symbol, each.arity): each for each in super().operators}

    @property
    def operators(self) -> list[Operator]:
        own: dict[tuple[str, int], Any] = {(s, 2): partial(self.product, s) for s in "*/:"}
        own |= {("in", 2): self.inside, ("^", 2): self.power, ("**", 2): self.power}
        own |= {("-", 2): self.remove, ("-", 1): partial(self.remove, OrderedSet())}
        return [
            Operator(
                each.symbol,
                arity=each.arity,
                precedence=250 if each.symbol == "in" else each.precedence,  # between * and :
                associativity=each.associativity,
                fixity=each.fixity,
                to_terms=own[key],
            )
            if key in own
            else each
            for key, each in self.usual.items()
        ]

    def expand(self, symbol: str, left: Any, right: Any) -> Any:
        way_out = "Write fewer interactions."
        require_within(
            len(left) * len(right), 20 * FORMULA_TERMS, "The number of products", way_out
        )
        terms = self.usual[symbol, 2].to_terms(left, right)
        order = max((term.degree for term in terms), default=0)
        require_within(order, INTERACTION_ORDER, "The order of an interaction", way_out)
        return OrderedSet(Term([f for f in t.factors if f.expr != "1"] or t.factors) for t in terms)

    def product(self, symbol: str, left: Any, right: Any) -> Any:
        first, second = _expressions(left), _expressions(right)
        mend = (
            f"For arithmetic write I({_written(left)}{symbol.replace(':', '*')}{_written(right)})."
        )
        sides = [set(ex.variables(side, None)) for side in (first, second)]
        if (
            symbol != ":" and not (first and second)
            or first == second and len(first) == 1
            or symbol == "/" and sides[0] == sides[1] and self.are_numbers(first)
        ):  # fmt: skip
            action = "nests" if symbol == "/" else "crosses"
            raise InputError(f"In a formula {symbol} {action} terms. {mend}")
        if symbol == "/" and self.are_numbers(first):
            self.doubt(f"In a formula a/b is a + a:b, not a ratio. {mend}")
        return self.expand(symbol, left, right)

    def are_numbers(self, codes: set[str]) -> bool:
        def is_number(code: str) -> bool:
            if ex.call_parts(code)[0] in ("C", "factor", "ordered") or any(
                s in code for s in "<>="
            ):
                return False
            names = ex.variables([code], None)
            return table is not None and all(
                name in table
                and getattr(table[name], "dtype", pd.Series([0.0]).dtype).kind in "iuf"
                for name in names
            )

        table = self.table
        return all(map(is_number, codes))

    def inside(self, nested: Any, parents: Any) -> Any:
        return self.expand(":", nested, OrderedSet([reduce(Term.__mul__, parents)]))

    def power(self, base: Any, exponent: Any) -> Any:
        order = _written(exponent)
        if len(base) < 2 or any(not term.degree for term in base) or not order.isdigit():
            raise InputError(
                f"In a formula ^ crosses terms; it is not a power. Write I({_written(base)}**{order})."
            )
        terms = base
        for _ in range(min(int(order), len(base)) - 1):
            terms = self.expand(":", terms, base)
        return terms

    def remove(self, terms: Any, unwanted: Any) -> Any:
        for term in unwanted:
            if term not in terms and _codes(term) != ("1",):
                message = (
                    f"In a formula - removes a term, and {_written([term])} is not there to be "
                    "removed. Outside I(), - is not a difference and ^ is not a power: write I((x - 2)**2)."
                )
                if not term.degree:
                    raise InputError(message)
                self.doubt(message)
        return terms - unwanted


def _operand_end(found: list[str], start: int) -> int:
    """The position after a name or braces, and any calls, subscripts and attributes that follow."""
    waiting: list[str] = []
    end = start
    for place in range(start, len(found)):
        token = found[place]
        if token in _CLOSERS:
            waiting.append(_CLOSERS[token])
        elif waiting:
            del waiting[len(waiting) - (token == waiting[-1]) :]
        elif token.isspace():
            continue
        elif place > start and not (token[0] == "." and ex.is_word(token)):
            break
        end = place + 1
    return end


def _condition_end(found: list[str], start: int) -> int | None:
    """The position after brackets that hold a condition, such as (x > 5). None if they group terms."""
    depth, outermost = 0, set()
    for place in range(start, len(found)):
        depth += (found[place] in _CLOSERS) - (found[place] in _CLOSERS.values())
        if depth == 1:
            outermost.add(found[place])
        elif depth == 0:
            compares = _COMPARISONS.intersection(found[start:place])
            is_condition = outermost & {*_COMPARISONS, "&", "!"} or compares and "|" in outermost
            return place + 1 if is_condition else None
    return None


def _with_aliases(
    found: list[str], columns: Collection[Any] | None, others: Callable[[], str]
) -> str:
    """Rewrite the right-hand side with an alias for each expression, and `others()` for a dot."""
    parts, place = [], 0
    while place < len(found):
        token, end = found[place], place + 1
        condition = _condition_end(found, place) if token == "(" else None
        if condition or ex.is_word(token) or token[0] in "`{":
            end = condition or _operand_end(found, place)
            inner = found[place + 1 : end - 1] if token == "{" else found[place:end]
            tree = ex.syntax_tree(ex.pythonic("".join(inner), columns))
            token = ex.alias(ex.code_of(tree))
        parts.append(others() if token == "." else token)
        place = end
    return "".join(parts)


def _refuse(message: str) -> None:
    raise InputError(message)


def _terms(
    right: str, text: str, table: pd.DataFrame | None, doubt: Callable[[str], None]
) -> list[Product]:
    added = [part.strip() for part in right.split("+")]
    if all(map(ex.is_alias, added)):  # a plain sum, for which the parser would take a millisecond
        return [("1",), *((ex.unaliased(part, str),) for part in dict.fromkeys(added))]
    try:
        parser = DefaultFormulaParser(_Operators(table, doubt))
        return list(map(_codes, formulaic.Formula(right, _parser=parser)))
    except (FormulaicError, SyntaxError, TypeError) as error:
        cause = ex.unaliased(ex.first_line(error), str)
        if re.match("Unknown operator '[<>=!&]", cause):
            cause += " Put a condition in brackets, as in (x > 5)."
        raise InputError(f"Cannot read the formula {text!r}: {cause}") from None


def parse(
    text: Any,
    table: pd.DataFrame | None,
    *,
    response: bool = True,
    offset: Any = None,
    strict: bool = False,
) -> Formula:
    """Split a formula into its response, terms and offset.

    `offset` is the model's argument of that name, or False where there can be no offset.
    With `strict`, an operator that was probably meant as arithmetic is refused, not warned of.
    """
    example = "'y ~ x'" if response else "'~ x + np.log(x)'"
    if not isinstance(text, str):
        raise InputError(f"The formula must be a string such as {example}; got {text!r}.")
    found, columns = ex.tokens(text), None if table is None else table.columns
    tilde = found.index("~") if "~" in found else None
    if tilde is None or bool("".join(found[:tilde]).strip()) != response:
        raise InputError(f"{text!r} is not a formula of the form {example}.")
    left = ex.pythonic("".join(found[:tilde]), columns) or None
    if left and left[0] + left[-1] == "{}":
        left = left[1:-1].strip()

    def others() -> str:
        if left is None or columns is None:
            raise InputError(f"'.' is not supported in {text!r}. Name each variable.")
        names = columns.drop(ex.variables([left], columns))
        if not len(names) or not all(isinstance(name, str) and "`" not in name for name in names):
            raise InputError("'.' needs other columns, named by text without backticks.")
        return f"({' + '.join(ex.alias(ex.quoted(name)) for name in names)})"

    right = _with_aliases(found[tilde + 1 :], columns, others)
    if "~" in right:
        raise InputError(f"{text!r} is not a formula of the form {example}.")
    if "|" in right:
        raise InputError(f"'|' is not supported in {text!r}. Add each term with '+'.")
    doubt = _refuse if strict else partial(warn, category=AccuracyWarning)
    terms = _terms(right.strip() or "1", text, table, (lambda _: None) if table is None else doubt)
    require_within(len(terms), FORMULA_TERMS, "The number of terms", "Write fewer interactions.")
    intercept = ("1",) in terms
    terms, shift = _split_offset([t for t in terms if t != ("1",)], offset, columns, text)
    return Formula(left, tuple(terms), intercept, shift)


def _split_offset(
    terms: list[Product], given: Any, columns: Collection[Any] | None, text: str
) -> tuple[list[Product], str | None]:
    calls = {term: ex.call_parts(term[0]) for term in terms if len(term) == 1}
    written = {term: call[1] for term, call in calls.items() if call[0] == "offset"}
    if written and given is False:
        raise InputError(f"offset() is not supported in {text!r}. Subtract it from the response.")
    if written and not isinstance(given, str | None):
        raise InputError("Give the offset either in the formula or as offset=, not both.")
    parts = [part for arguments in written.values() for part in arguments]
    if isinstance(given, str):
        is_column = columns is not None and given in columns
        parts.insert(0, ex.quoted(given) if is_column else ex.pythonic(given, columns))
    total = " + ".join(f"({part})" for part in parts)
    return [term for term in terms if term not in written], total or None


def mentioned(text: str) -> tuple[list[str], set[str]]:
    """The column names in a formula, before any data are read; and those declared to be factors."""
    codes, declared = parse(text, None).codes, []
    for node in (node for code in codes for node in ast.walk(ex.syntax_tree(code))):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("C", "factor") and node.args:
            declared.append(ex.column_name(ex.code_of(node.args[0])))
    uses = [ex.unaliased(name, str) for c in codes for name in ex.value_names(ex.syntax_tree(c))]
    names = ex.variables(codes, None)
    return names, {name for name in names if declared.count(name) == uses.count(name)}
