"""Opens pickles of format 1, which name each class by the module that then held it."""

import sys
from dataclasses import is_dataclass
from types import ModuleType, SimpleNamespace
from typing import Any

from formulaic import Formula

from ._input import expressions as ex
from ._report.summary import TextTable
from .storage import NEWER, Stored


class _Internal(SimpleNamespace):
    """A numerical object, of which at most a few attributes are still wanted."""


def _rebuild_table(rows: list[list[str]], align: str, title: str, header: bool) -> TextTable:
    return TextTable(rows, align, title, header=header)


# What has moved or gone since: its stored kind, or whatever stands in for it.
_MOVED: dict[str, dict[str, Any]] = {
    "_core.bounds": {"Bounds": "bounds"},
    "_core.error_laws": {"SechPower": "sech law", "TabulatedLaw": "tabulated law"},
    "_core.ridge_kernels": {
        "Matern": "matern kernel",
        "Polynomial": "polynomial kernel",
        "Sobolev": "sobolev kernel",
        "FromFunction": "function kernel",
        "Precomputed": "precomputed kernel",
    },
    "assist._model": {"KernelTerm": "ssr term"},
    "gss._terms": {"Term": "anova term"},
    "_models.outcome": {"TestResult": "test"},
    "_models.problem": {"Problem": "specification"},
    "_report.summary": {"_rebuild_table": _rebuild_table},
    # A power plan held its settings, and an eigensystem its whole decomposition.
    "_core.settings": {"Settings": _Internal},
    "_core.splines": {"SplineDesign": _Internal, "SplineBasis": _Internal},
    "_core.frames": {"GroupFrame": _Internal, "CellFrame": _Internal},
    "_core.piecewise": {"PiecewiseSpace": _Internal},
    "_core.spectrum": {"Spectrum": _Internal, "Reflection": _Internal},
}


def _eigensystem(old: dict[str, Any]) -> dict[str, Any]:
    x, domain = (getattr(old["design"], name, None) for name in ("x", "domain"))
    return {"m": old["m"], "x": x, "periodic": old["periodic"], "domain": domain}


def _power_plan(old: dict[str, Any]) -> dict[str, Any]:
    settings = old.pop("settings")
    return old | {"options": {name: getattr(settings, name) for name in ("beta", "radius", "rng")}}


def _summary(old: dict[str, Any]) -> dict[str, Any]:
    return {name: old[name] for name in ("tables", "extra_txt")}


def _terms_in(text: str) -> list[tuple[str, ...]]:
    terms = Formula(ex.aliased(text), _ordering="none")
    return [tuple(ex.unaliased(factor.expr) for factor in term.factors) for term in terms]


def _rejoined(terms: Any) -> tuple[tuple[str, ...], ...]:
    """Terms were fitted as their joined text reads, so {a*b} was a*b."""
    return tuple(_terms_in(" + ".join(["0", *map(":".join, terms)])))


def _parametric_terms(old: dict[str, Any]) -> dict[str, Any]:
    return old | {"terms": _rejoined(old["terms"])}


def _curve_test(old: dict[str, Any]) -> dict[str, Any]:
    """A null's formula, spelt out as it was read: "~ 1/x" was a line."""
    null = old["null"]
    if not isinstance(null, str) or "~" not in null:
        return old
    terms = _terms_in("%in%".join(ex.pythonic(part, None) for part in null.split("%in%")))
    products = (":".join(code for code in term if code != "1") for term in _rejoined(terms))
    return old | {"null": " + ".join([f"~ {int(('1',) in terms)}", *filter(None, products)])}


_UPGRADES = {
    "eigensystem": _eigensystem,
    "power plan": _power_plan,
    "summary": _summary,
    "parametric terms": _parametric_terms,
    "curve test": _curve_test,
}


def read_format_1(blank: Stored, state: dict[str, Any]) -> None:
    """The state is a format number with the fields or, for the smaller classes, the fields."""
    if "format" in state:
        if state["format"] > 1:
            raise ValueError(NEWER)
        state = state["fields"]
    values = {"spec" if name == "_problem" else name.lstrip("_"): state[name] for name in state}
    if is_dataclass(blank):
        fields = {name.lstrip("_") for name in blank.__dataclass_fields__}
        values = {name: values[name] for name in values.keys() & fields}  # less any cached values
    blank._restore(_UPGRADES.get(getattr(blank, "_kind", ""), dict)(values))


def register_old_paths() -> None:
    for path, names in _MOVED.items():
        module = sys.modules.setdefault(f"nptest_r.{path}", ModuleType(f"nptest_r.{path}"))
        for name, now in names.items():
            setattr(module, name, Stored._kinds.get(now, now))
