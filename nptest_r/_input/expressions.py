"""One expression of a formula, as text.

Formula text is run as Python. Column names and cell values never are. In *code*, a name that
Python could not read stands in backticks.
"""

import ast
import keyword
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches
from functools import lru_cache, partial
from typing import Any

from .._errors import InputError
from .functions import ARITHMETIC, CONSTANTS, MODULES, R_SPELLINGS, VALUES

_LETTER = r"(?:[\w.]|[^\x00-\x7f\s])"
_TOKEN = re.compile(
    r"""Q\((?P<q>['"])(?P<quoted>[^`]*?)(?P=q)\)|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`"""
    rf"|(?:\d+\.?\d*|\.\d+)[eE][-+]\d+|{_LETTER}+|%(?:in|/)?%|\*\*|[=!<>]=|\S|\s+"
)
_NUMBER = re.compile(r"(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_ALIAS = re.compile(r"_name((?:[0-9a-f]{2})+)_")
_PYTHON_OPERATORS = {"%in%": "g.isin(['a', 'b'])", "%%": "x % 2", "%/%": "x // 2"}
_as_python_reads = partial(unicodedata.normalize, "NFKC")


def tokens(text: str) -> list[str]:
    return [
        match.group() if match["quoted"] is None else f"`{match['quoted']}`"
        for match in _TOKEN.finditer(text)
    ]


def is_number(token: str) -> bool:
    return bool(_NUMBER.fullmatch(token))


def is_word(token: str) -> bool:
    return token != "." and bool(re.fullmatch(f"{_LETTER}+", token)) and not is_number(token)


def quoted(name: str) -> str:
    plain = name.isidentifier() and not keyword.iskeyword(name) and _as_python_reads(name) == name
    return name if plain else f"`{name}`"


def alias(name: str) -> str:
    return f"_name{name.encode(errors='surrogatepass').hex()}_"


def is_alias(text: str) -> bool:
    return bool(_ALIAS.fullmatch(text))


def aliased(code: str) -> str:
    """Replace each name in backticks by an identifier, so that no name can be taken for code."""
    return "".join(alias(t[1:-1]) if t[0] == "`" and t[1:] else t for t in tokens(code))


def unaliased(code: str, quote: Callable[[str], str] = quoted) -> str:
    return _ALIAS.sub(
        lambda match: quote(bytes.fromhex(match[1]).decode(errors="surrogatepass")), code
    )


def label(code: str) -> str:
    return code.replace("`", "")


def _column(name: str, columns: Collection[Any]) -> str | None:
    """The column of this name, or the one that only looks the same, as µ does to μ."""
    if name in columns:
        return name
    wanted = _as_python_reads(name)
    alike = [] if name.isascii() else [c for c in columns if _as_python_reads(str(c)) == wanted]
    return alike[0] if len(alike) == 1 else None


def _resolved(word: str, called: bool, columns: Collection[Any] | None) -> str:
    """Split a dotted word into a column and its attributes. Without `columns` the split is a guess."""
    parts = word.split(".")
    if columns is not None:
        for count in range(len(parts), 0, -1):
            if column := _column(".".join(parts[:count]), columns):
                return ".".join([quoted(column), *parts[count:]])
    if (
        word in R_SPELLINGS
        or word in CONSTANTS
        or parts[0] in MODULES
        or parts[0] == "str"
        and hasattr(str, parts[1])
        or keyword.iskeyword(word)
        and columns is not None
    ):
        return R_SPELLINGS.get(word, word)
    accessors = [j for j, part in enumerate(parts[1:-1], 1) if part in ("dt", "str", "cat")]
    count = min([*accessors, max(len(parts) - (called or parts[-1] == "iloc"), 1)])
    return ".".join([quoted(".".join(parts[:count])), *parts[count:]])


def pythonic(text: str, columns: Collection[Any] | None) -> str:
    """Translate an expression from R's spelling, such as x^2 or log.dose, to code."""
    found = tokens(text)
    solid = [j for j, token in enumerate(found) if not token.isspace()]
    written = ["", *(found[j] for j in solid), ""]
    for j, before, token, after in zip(solid, written, written[1:], written[2:], strict=False):
        if token in _PYTHON_OPERATORS:
            raise InputError(
                f"In {text!r}, write R's {token} as Python does: {_PYTHON_OPERATORS[token]}."
            )
        if token[0] == "`" and columns is not None:
            found[j] = f"`{_column(token[1:-1], columns) or token[1:-1]}`" if token[1:] else token
        elif is_word(token) and after != "=":
            is_attribute = token[0] == "." and before[-1:] in tuple(")]`")
            found[j] = token if is_attribute else _resolved(token, after == "(", columns)
        else:
            found[j] = R_SPELLINGS.get(token, token)
    return "".join(found).strip()


def _syntax_hint(code: str) -> str:
    found = tokens(code)
    if found.count("(") != found.count(")"):
        return "Its brackets do not match."
    if any(first == second in "&|" for first, second in zip(found, found[1:], strict=False)):
        return "Write & and |, not && and ||."
    if "=" in found:
        return "To compare, write ==."
    return "Put `backticks` around a name with spaces or punctuation."


@lru_cache(maxsize=1024)
def syntax_tree(code: str) -> ast.expr:
    """Parse an expression. The tree is cached and shared, so it must not be changed."""
    try:
        tree = ast.parse(aliased(code).strip(), mode="eval").body
    except (SyntaxError, ValueError):
        raise InputError(f"Cannot read {code!r}. {_syntax_hint(code)}") from None
    for node in ast.walk(tree):
        # R and Python give & and | different precedence.
        if isinstance(node, ast.Compare) and any(map(is_logical, [node.left, *node.comparators])):
            raise InputError(
                f"In {code!r}, put brackets around each comparison: (a > 1) & (b < 2)."
            )
    return tree


def is_logical(node: ast.AST) -> bool:
    return isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr | ast.Invert)


def code_of(node: ast.expr) -> str:
    return unaliased(ast.unparse(node))


def column_name(code: str) -> str | None:
    """The column's name if the expression is a bare name, and otherwise None."""
    tree = syntax_tree(code)
    return unaliased(tree.id, str) if isinstance(tree, ast.Name) else None


def call_parts(code: str) -> tuple[str, list[str], dict[str, str]]:
    """The function's name, arguments and keyword arguments. The name is empty if it is no call."""
    call = syntax_tree(code)
    if not isinstance(call, ast.Call):
        return "", [], {}
    keywords = {str(item.arg): code_of(item.value) for item in call.keywords}
    return code_of(call.func), list(map(code_of, call.args)), keywords


def value_names(tree: ast.AST) -> list[str]:
    """The free names that stand for values. A column called `log` does not hide the function."""
    nodes = list(ast.walk(tree))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    hidden = called | {id(name) for node in nodes for name in _bound_within(node)}
    names = [node for node in nodes if isinstance(node, ast.Name) and id(node) not in hidden]
    assigned = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    return [node.id for node in names if node.id not in assigned]


def _names(tree: ast.AST) -> list[ast.Name]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.Name)]


def _bound_within(scope: ast.AST) -> list[ast.Name]:
    """The uses of a lambda's parameters or a comprehension's, which may be named as columns are."""
    if isinstance(scope, ast.Lambda):
        own = {node.arg for node in ast.walk(scope.args) if isinstance(node, ast.arg)}
        return [name for name in _names(scope.body) if name.id in own]
    if not (loops := getattr(scope, "generators", None)):
        return []
    own, outside = (
        {name.id for loop in loops for name in _names(loop.target)},
        _names(loops[0].iter),
    )
    return [name for name in _names(scope) if name.id in own and name not in outside]


def _operands(tree: ast.AST) -> set[str]:
    """The names that stand where only data can, as Treatment does in C(Treatment)."""
    sure: list[ast.AST] = [tree]
    likely: list[ast.AST] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare):
            likely += ast.iter_child_nodes(node)
        elif isinstance(node, ast.Call) and node.args:
            function = ast.unparse(node.func)
            if function in ("s", "C", "factor"):
                sure.append(node.args[0])
            elif "." not in function.removeprefix("np."):
                likely.append(node.args[0])
    names = {node.id for node in likely if isinstance(node, ast.Name)} - set(VALUES)
    return names | {node.id for node in sure if isinstance(node, ast.Name)}


def variables(codes: Iterable[str], columns: Collection[Any] | None) -> list[str]:
    """The columns that the expressions use."""
    used: dict[str, None] = {}
    for code in codes:
        for name in (unaliased(each, str) for each in value_names(syntax_tree(code))):
            if columns is None:
                if name not in CONSTANTS or name in _operands(syntax_tree(code)):
                    used[name] = None
            elif name in columns:
                used[name] = None
            elif name not in CONSTANTS:
                raise unknown_column(name, columns)
    return list(used)


def unknown_column(name: str, columns: Collection[Any]) -> InputError:
    known = [str(column) for column in columns]
    close = get_close_matches(name, known, 1) or [k for k in known if k.lower() == name.lower()]
    listed = ", ".join(map(repr, known[:12])) + (", ..." if len(known) > 12 else "")
    hint = f"Did you mean {close[0]!r}?" if close else f"The columns are {listed}."
    return InputError(f"The formula uses {name!r}, which is not a column. {hint}")


def require_arithmetic(
    text: str, columns: Collection[Any], functions: Collection[str] = ()
) -> None:
    """Allow only columns, numbers, operators and known functions in text that came from a file."""
    allowed = {*ARITHMETIC, *functions, "as.factor", "%in%", *"+-*/^():,~="}
    found = [token for token in tokens(text) if not token.isspace()]
    for token, following in zip(found, [*found[1:], ""], strict=True):
        is_column = token.strip("`") in columns and following != "("
        is_name = is_column and (token[0] == "`" or is_word(token))
        if not (token in allowed or is_name or is_number(token)):
            raise InputError(
                f"The R fit's formula uses {token!r}, which is not plain arithmetic on its data. "
                "Put the transformed variable in the data and fit again."
            )


def first_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0]
