"""Imports run one way, and whatever is public is documented."""

import ast
import inspect
import re
from functools import cached_property
from pathlib import Path

import pytest

import nptest_r as npt

ROOT = Path(npt.__file__).parent
LAYERS = [
    {"_types", "_errors", "_plain", "_progress"},
    {"_limits", "_parallel", "_checks", "storage"},
    {"_core"},
    {"_input", "_report"},
    {"_models", "_files"},
    {"_mirrors"},
    {"assist", "gss", "theory", "power", "simulate", "_linearity", "_compare"},
    {"r", "_screen"},
    {"_cli", "_legacy"},
    {"__init__", "__main__"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}


def imports(path):
    """Each imported module, as a tuple of names."""
    package = ("nptest_r", *path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = (*base, *(node.module.split(".") if node.module else ()))
            yield from ((*module, alias.name) for alias in node.names)


def test_no_layer_imports_a_later_one():
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for top, *rest in imports(path):
            if top == "nptest_r" and rest[0] not in (own, "__version__", "_legacy"):
                assert RANK[rest[0]] < RANK[own], f"{path} imports {rest[0]}"
            assert own != "_core" or top not in ("pandas", "statsmodels", "matplotlib"), path
            assert top != "rpy2" or own == "r", path


def written_doc(value):
    """Not a base class's docstring, nor the signature that a dataclass without one is given."""
    if callable(value) and not inspect.isroutine(value) and not inspect.isclass(value):
        value = type(value)
    text = (value.__doc__ or "").strip()
    return "" if text.startswith(f"{value.__name__}(") else text


def test_the_engine_has_one_order_too():
    order = ["constants", "response", "linalg", "theory", "terms", "fit", "testing"]
    for path in (ROOT / "_core").glob("*/*.py"):
        for name in imports(path):
            if name[:2] == ("nptest_r", "_core"):
                assert order.index(name[2]) <= order.index(path.parent.name), (path, name)


@pytest.mark.parametrize(
    "module", [npt, npt.assist, npt.gss, npt.power, npt.r, npt.simulate, npt.theory]
)
def test_public_names_are_documented(module):
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for name in module.__all__:
        value = getattr(module, name)
        assert written_doc(value), name
        assert re.search(rf"(`|npt\.){name}\b", reference), name
        for member, attribute in inspect.getmembers(value) if inspect.isclass(value) else ():
            if not member.startswith("_") and (
                callable(attribute) or isinstance(attribute, property | cached_property)
            ):
                assert inspect.getdoc(attribute), f"{name}.{member}"
