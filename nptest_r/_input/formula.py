"""Read formulas as R and Python users write them.

Formula text is run as Python. Column names and cell values never are.
"""

import ast
import keyword
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import formulaic
import numpy as np
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS

from .._errors import InputError

_TOKEN = re.compile(
    r"""Q\((?P<q>['"])(?P<quoted>[^`]*?)(?P=q)\)|"[^"]*"|'[^']*'|`[^`]*`|[\w.]+|\*\*|\S|\s+"""
)
_QUOTED = re.compile(r"`([^`]*)`")
_ALIAS = re.compile(r"_name((?:[0-9a-f]{2})+)_")
_CONSTANTS = ("np", "pi", "TRUE", "FALSE", "True", "False", "None", "contr", "Sum", "Treatment")
_ROWWISE = ("factor", "where", "clip", "round", "astype", "isin", "between", "eq", "digitize")


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


_NUMPY_NAMES = "log2 log10 log1p exp expm1 sqrt abs sin cos tan tanh floor pi"
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in _NUMPY_NAMES.split()},
    "np": np,
    "log": _log,
    "asin": np.arcsin,
    "I": lambda values: values,
    "c": lambda *values: list(values),
    "TRUE": True,
    "FALSE": False,
}


def quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def alias(name: str) -> str:
    return f"_name{name.encode(errors='surrogatepass').hex()}_"


def aliased(code: str) -> str:
    """Replace each quoted name by an identifier, so that no name can be taken for code."""
    return _QUOTED.sub(lambda match: alias(match[1]), code)


def unaliased(code: str, quote: Callable[[str], str] = quoted) -> str:
    return _ALIAS.sub(
        lambda match: quote(bytes.fromhex(match[1]).decode(errors="surrogatepass")), code
    )


def label(code: str) -> str:
    return code.replace("`", "")


def pythonic(text: str, columns: Collection[Any], *, inside_call: bool = False) -> str:
    """Quote dotted column names, and turn R's ^ into ** inside calls."""
    tokens: list[str] = []
    calls, opened, previous, crossable = [inside_call], [], "", False
    for match in _TOKEN.finditer(text):
        token = match.group()
        if match["quoted"] is not None:
            token = f"`{match['quoted']}`"
        elif token in ("as.factor", "as_factor"):
            token = "factor"
        elif token in columns and re.fullmatch(r"[^\W\d][\w.]*|\.[^\W\d][\w.]*", token):
            token = quoted(token)
        elif token == "(":
            calls.append(calls[-1] or previous.replace(".", "").isidentifier())
            opened.append(len(tokens))
        elif token == ")" and opened:
            # (a + b)^2 crosses terms. After a call, or with a number inside, a power was meant.
            inside = tokens[opened.pop() :]
            crossable = (
                not calls.pop() and "+" in inside and not any(t[0].isdigit() for t in inside)
            )
        elif token in ("^", "**"):
            if not calls[-1] and not (previous == ")" and crossable):
                base = "(...)" if previous == ")" else previous
                raise InputError(
                    f"In a formula {token} crosses terms; it is not a power. Write I({base}**2)."
                )
            token = "**"
        tokens.append(token)
        previous = previous if token.isspace() else token
    return "".join(tokens)


@dataclass(frozen=True)
class Parsed:
    """Each term is a tuple of the expressions that interact in it."""

    response: str | None
    terms: tuple[tuple[str, ...], ...]
    intercept: bool

    @property
    def expressions(self) -> list[str]:
        return list(dict.fromkeys(code for term in self.terms for code in term))


def parse(text: Any, columns: Collection[Any], *, response: bool = True) -> Parsed:
    example = "'y ~ x'" if response else "'~ x + np.log(x)'"
    if not isinstance(text, str):
        raise InputError(f"The formula must be a string such as {example}; got {text!r}.")
    code = pythonic(text, columns)
    tokens = [match.group() for match in _TOKEN.finditer(code)]
    if "." in tokens:
        raise InputError(f"'.' is not supported in {text!r}. Name each variable.")
    if tokens.count("~") != 1 or bool("".join(tokens[: tokens.index("~")]).strip()) != response:
        raise InputError(f"{text!r} is not a formula of the form {example}.")
    tilde = tokens.index("~")
    left, right = "".join(tokens[:tilde]), "".join(tokens[tilde + 1 :])
    try:
        formula = formulaic.Formula(aliased(right))
    except (FormulaicError, SyntaxError) as error:
        raise InputError(f"Cannot read the formula {text!r}: {first_line(error)}") from None
    if not isinstance(formula, formulaic.SimpleFormula):
        raise InputError(f"'|' is not supported in {text!r}. Add each term with '+'.")
    terms = [tuple(factor_code(factor) for factor in term.factors) for term in formula]
    return Parsed(left.strip() or None, tuple(t for t in terms if t != ("1",)), ("1",) in terms)


def factor_code(factor: Any) -> str:
    is_name = factor.eval_method.value == "lookup"
    return quoted(unaliased(factor.expr, str)) if is_name else unaliased(factor.expr)


def mentioned(text: str) -> tuple[list[str], set[str]]:
    """The column names in a formula, before any data are read; and those declared to be factors."""
    matches = [match for match in _TOKEN.finditer(text) if not match.group().isspace()]
    tokens = ["", "", *(match.group() for match in matches), "", ""]
    names: dict[str, bool] = {}
    for place, match in enumerate(matches, 2):
        token, is_word = match.group(), re.fullmatch(r"\.?[^\W\d][\w.]*", match.group())
        is_keyword = tokens[place + 1] == "=" and tokens[place + 2] != "="
        is_code = tokens[place + 1] == "(" or is_keyword or token.startswith(("np.", "contr."))
        if (
            match["quoted"]
            or token[0] == "`"
            or is_word
            and not is_code
            and token not in _CONSTANTS
        ):
            declared = "".join(tokens[place - 2 : place]) in ("C(", "factor(", "as.factor(")
            name = match["quoted"] or token.strip("`")
            names[name] = names.get(name, True) and declared
    parse(text, names)  # a mistake in the formula should not be blamed on the file
    return list(names), {name for name, declared in names.items() if declared}


def require_arithmetic(
    text: str, columns: Collection[Any], functions: Collection[str] = ()
) -> None:
    """Allow only columns, numbers, operators and known functions in text that came from a file."""
    allowed = {*FUNCTIONS, *functions, "factor", "as.factor", *"+-*/^():,~="} - {"np"}
    tokens = [match.group() for match in _TOKEN.finditer(text) if not match.group().isspace()]
    for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
        is_column = token.strip("`") in columns and following != "("
        is_name = is_column and (token[0] == "`" or re.fullmatch(r"[\w.]+", token))
        if not (token in allowed or is_name or re.fullmatch(r"\d*\.?\d+e?\d*", token)):
            raise InputError(
                f"The R fit's formula uses {token!r}, which is not plain arithmetic on its data. "
                "Put the transformed variable in the data and fit again."
            )


def first_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0]


def syntax_tree(code: str) -> ast.Expression:
    try:
        tree = ast.parse(aliased(code).strip(), mode="eval")
    except SyntaxError:
        raise InputError(
            f"Cannot read {code!r}. Put `backticks` around a name with spaces or punctuation."
        ) from None
    _require_plain_logic(tree, code)
    return tree


def _is_bitwise(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)


def _require_plain_logic(tree: ast.Expression, code: str) -> None:
    """Refuse the logical expressions that R and Python read differently."""

    def logical(node: ast.AST) -> bool:
        return isinstance(node, ast.Compare) or _is_bitwise(node)

    for node in ast.walk(tree):
        if isinstance(node, ast.Compare) and any(map(_is_bitwise, [node.left, *node.comparators])):
            raise InputError(
                f"In {code!r}, put brackets around each comparison: (a > 1) & (b < 2)."
            )
        operands = []
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            operands = [node.left, node.right]
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            operands = [node.operand]
        if operands and all(map(logical, operands)):
            raise InputError(f"In {code!r}, make each comparison a number first: 1 * (a > 1).")


def require_rowwise(codes: Iterable[str]) -> None:
    """An expression such as x - np.mean(x) would mean something else on new rows."""
    for code in codes:
        for node in ast.walk(syntax_tree(code)):
            name = ast.unparse(node.func) if isinstance(node, ast.Call) else "I"
            last = name.rpartition(".")[2]
            known = name in FUNCTIONS or name in TRANSFORMS or name.startswith("contr.")
            if not (known or last in _ROWWISE or isinstance(getattr(np, last, None), np.ufunc)):
                raise InputError(
                    f"{label(code)!r} may depend on the whole column, so it cannot be evaluated at "
                    "new rows. Put it in the data as a column, or for a covariate use center() or scale()."
                )


def call_parts(code: str) -> tuple[str, list[str], dict[str, str]] | None:
    """The function's name, arguments and keyword arguments, if the expression is one call."""
    call = syntax_tree(code).body
    if not isinstance(call, ast.Call):
        return None

    def text(node: ast.expr) -> str:
        return unaliased(ast.unparse(node))

    keywords = {str(item.arg): text(item.value) for item in call.keywords}
    return text(call.func), [text(argument) for argument in call.args], keywords


def split_offset(
    parsed: Parsed, offset: Any, columns: Collection[Any]
) -> tuple[list[Any], str | None]:
    """The terms that are not offsets, and the sum of those given as text."""
    parts = [pythonic(offset, columns, inside_call=True)] if isinstance(offset, str) else []
    terms = []
    for term in parsed.terms:
        call = call_parts(term[0])
        if len(term) == 1 and call and call[0] == "offset":
            parts += call[1]
        else:
            terms.append(term)
    return terms, " + ".join(f"({part})" for part in parts) or None


def value_names(tree: ast.Expression) -> list[ast.Name]:
    """The names that stand for values. A column called `log` does not hide the function."""
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return [n for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in called]


def variables(expressions: Iterable[str], columns: Collection[Any]) -> list[str]:
    """The columns that the expressions use."""
    used: dict[str, None] = {}
    for code in expressions:
        for name in (unaliased(node.id, str) for node in value_names(syntax_tree(code))):
            if name in columns:
                used[name] = None
            elif name not in _CONSTANTS:
                raise unknown_column(name, columns)
    return list(used)


def unknown_column(name: str, columns: Collection[Any]) -> InputError:
    known = [str(column) for column in columns]
    close = get_close_matches(name, known, 1) or [k for k in known if k.lower() == name.lower()]
    listed = ", ".join(map(repr, known[:12])) + (", ..." if len(known) > 12 else "")
    hint = f"Did you mean {close[0]!r}?" if close else f"The columns are {listed}."
    return InputError(f"The formula uses {name!r}, which is not a column. {hint}")
