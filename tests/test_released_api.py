"""What a release made public stays: names, arguments, flags, keys and columns. More may be added.

At a release, ``python tests/test_released_api.py`` adds what is new to data/released_api.json.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import runpy
import sys
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from live import require
from samples import DATA, table

import nptest_r as npt

RECORD = DATA / "released_api.json"
RELEASED = json.loads(RECORD.read_text())
MODULES = {"npt": npt} | {
    f"npt.{name}": getattr(npt, name)
    for name in npt.__all__
    if inspect.ismodule(getattr(npt, name))
}


def bent():
    """With a bend that is clear enough to have regions."""
    return table(40).eval("y = y + 20 * (x - 0.5) ** 2")


@cache
def examples():
    """A result of each kind. Some have more attributes than their public class."""
    data = bent().assign(count=np.arange(40) % 5)
    spline = npt.SmoothingSpline.from_formula("y ~ s(x) + z", data)
    ridge = npt.KernelRidge.from_formula("y ~ s(x) + z", data)
    ssr = npt.assist.ssr("y ~ x", "cubic(x)", data, scale=True)
    anova = npt.gss.ssanova("y ~ x + z", data)
    return {
        "spline": spline,
        "spline fit": spline.fit(),
        "spline test": spline.test(n_resamples=99),
        "ridge": ridge,
        "ridge fit": ridge.fit(),
        "ridge test": ridge.test(n_resamples=99),
        "prediction": spline.fit().get_prediction(),
        "ssr fit": ssr,
        "ssr anova": ssr.anova(99),
        "ssr test": ssr.test(h=0.2),
        "ssanova fit": anova,
        "gssanova fit": npt.gss.gssanova("count ~ x", data, family="poisson"),
        "term test": anova.test(term="z", n_resamples=99),
        "projection": anova.project("x"),
        "eigensystem": npt.theory.Eigensystem(),
        "bounds": npt.theory.Eigensystem().bounds(1000, 0.1),
    }


def public():
    """Everything in an __all__, by its full name."""
    return {
        f"{prefix}.{name}": getattr(module, name)
        for prefix, module in MODULES.items()
        for name in module.__all__
    }


def is_exception(value):
    return isinstance(value, type) and issubclass(value, Exception)


def owners():
    classes = {k: v for k, v in public().items() if isinstance(v, type) and not is_exception(v)}
    return classes | examples()


def members(owner):
    fields = getattr(owner, "__dataclass_fields__", ())
    return sorted(name for name in {*dir(owner), *fields} if not name.startswith("_"))


def names():
    found = {prefix: list(module.__all__) for prefix, module in MODULES.items()}
    found["npt"] += [name for name in ("__version__",) if hasattr(npt, name)]
    found |= {label: members(owner) for label, owner in owners().items()}
    for label, value in public().items():
        if is_exception(value):
            bases = [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]
            found[f"{label}, bases"] = bases
    for label, result in examples().items():
        classes = [k for k, v in public().items() if isinstance(v, type) and isinstance(result, v)]
        found[f"{label}, classes"] = classes
    return {label: sorted(values) for label, values in found.items()}


def fields():
    return {
        label: [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
        for label, value in public().items()
        if isinstance(value, type) and dataclasses.is_dataclass(value)
    }


def arguments(function):
    """Such as ["x", "m=2", "*, h='gcv'", "**"]. The names of * and ** concern no caller."""
    marks = {"POSITIONAL_ONLY": "/, ", "POSITIONAL_OR_KEYWORD": "", "KEYWORD_ONLY": "*, "}
    variable = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    return [
        variable.get(one.kind.name)
        or marks[one.kind.name] + name + ("" if one.default is one.empty else f"={one.default!r}")
        for name, one in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def signatures():
    found = {
        label: arguments(value)
        for label, value in public().items()
        if callable(value) and not is_exception(value)
    }
    # A result with private fields is built only by the package.
    found = {k: v for k, v in found.items() if not any(one.startswith("_") for one in v)}
    for label, owner in owners().items():
        kind = owner if isinstance(owner, type) else type(owner)
        if kind is owner or kind not in public().values():
            for name in members(kind):
                if inspect.isroutine(method := getattr(kind, name, None)):
                    found[f"{label}.{name}"] = arguments(method)
    return found


def printed_by(*words):
    output = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["nptest-r", *words]),
        contextlib.redirect_stdout(output),
        contextlib.suppress(SystemExit),
    ):
        runpy.run_module("nptest_r", run_name="__main__")
    return output.getvalue()


def usage(*command):
    return " ".join(printed_by(*command, "--help").split("\n\n")[0].split())


def commands():
    return re.search(r"\{(.*?)\} \.\.\.", usage())[1].split(",")


def flags():
    """Each flag with its number of values, and with each of its choices."""
    found = {"commands": sorted(commands())}
    for command in [(), *((name,) for name in commands())]:
        entries = found[" ".join(["nptest-r", *command])] = []
        for flag, values in re.findall(r"\[(--?[\w-]+) ?([^\]]*)\]", usage(*command)):
            entries.append(f"{flag} takes {len(values.split())}")
            if values.startswith("{"):
                entries += [f"{flag} {choice}" for choice in values[1:-1].split(",")]
        entries.sort()
    return found


def json_of(command):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        bent().to_csv(path, index=False)
        return json.loads(printed_by(command, str(path), "y ~ s(x) + z", "--json"))


def keys_of(value, path=""):
    """Every key, with those of nested dicts as "params.z" and of records as "scales[].h"."""
    if isinstance(value, list):
        return keys_of(value[0], f"{path}[]") if value else []
    if not isinstance(value, dict):
        return []
    own = {f"{path}.{key}".lstrip("."): item for key, item in value.items()}
    return [found for key, item in own.items() for found in (key, *keys_of(item, key))]


def keys():
    results = examples()
    dicts = {f"{k}.to_dict": v.to_dict() for k, v in results.items() if hasattr(v, "to_dict")}
    dicts |= {f"nptest-r {command} --json": json_of(command) for command in ("test", "fit")}
    dicts["nptest-r status --json"] = json.loads(printed_by("status", "--json"))
    dicts["status.to_dict"] = npt.r.status().to_dict()
    dicts["bounds.remainders"] = results["bounds"].remainders(5)
    dicts["bounds.condition_H"] = results["bounds"].condition_H(5)
    return {label: keys_of(value) for label, value in dicts.items()}


def columns():
    results, data, quiet = examples(), table(40), {"progress": False}
    fit, ssr, anova = results["spline fit"], results["ssr fit"], results["ssanova fit"]
    frames = {f"{k}.scales": v.scales for k, v in results.items() if k.endswith("test")} | {
        "fit.conf_int": fit.conf_int(),
        "fit.cov_params": fit.cov_params(),
        "prediction.summary_frame": results["prediction"].summary_frame(),
        "prediction.summary_frame, derivative": fit.get_prediction(derivative=1).summary_frame(),
        "ssr.predict": ssr.predict(),
        "ssr.predict, no pstd": ssr.predict(pstd=False),
        "ssr.predict, several masks": ssr.predict(terms=[[1, 1, 0], [0, 0, 1]]),
        "ssr anova.table": results["ssr anova"].table,
        "ssr anova.table, rows": results["ssr anova"].table.T,
        "ssanova.predict": anova.predict(se_fit=True),
        "ssanova.diagnostics": anova.diagnostics(),
        "ssanova.diagnostics, rows": anova.diagnostics().T,
        "screen": npt.screen(data[["y", "z"]], data.x, h=0.2, **quiet),
        "study": npt.simulate.study({"a": np.sin}, {"b": {"h": 0.2}}, 20, replicates=2, **quiet),
        "paper_tables": npt.simulate.paper_tables([50], replicates=2, **quiet),
    }
    assert all(isinstance(frame, pd.DataFrame) for frame in frames.values())
    return {label: [str(name) for name in frame.columns] for label, frame in frames.items()}


def from_r():
    check = npt.r.cross_check(examples()["spline"])
    return {
        "cross_check.to_dict": keys_of(check.to_dict()),
        "cross_check.table": list(check.table.columns),
        "cross_check.table, rows": list(check.table.index),
        "nptest-r cross-check --json": keys_of(json_of("cross-check")),
    }


SECTIONS = {f.__name__: f for f in (names, fields, signatures, flags, keys, columns, from_r)}


def breaks(section, released, found):
    """The ways in which `found` is not `released` with additions. An argument may gain a default."""
    if section == "signatures":
        found = [name if (name := item.split("=")[0]) in released else item for item in found]
    if missing := [item for item in released if item not in found]:
        yield f"lost or changed {missing}"
    elif [item for item in found if item in released] != released:
        yield f"reordered as {found}"
    elif section == "signatures":
        added = [item for item in found if item not in released]
        if wrong := [item for item in added if not re.match(r"\*\*|\*, \w+=", item)]:
            yield f"gained {wrong}, but new arguments must be keyword-only and optional"


def all_breaks(section, found):
    return [
        f"{label}: {fault}"
        for label, released in RELEASED.get(section, {}).items()
        for fault in breaks(section, released, found.get(label, []))
    ] + [f"{label} is gone" for label in RELEASED.get(section, {}).keys() - found.keys()]


@pytest.mark.parametrize("section", SECTIONS)
def test_what_was_released_is_still_there(section):
    if section == "from_r":
        require("gss")
    assert RELEASED[section]
    faults = all_breaks(section, SECTIONS[section]())
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("later", "allowed"),
    [
        (lambda x, m=2, *, h="gcv", new=None, rng=0, **more: None, True),
        (lambda x=None, m=2, *, h="gcv", rng=0: None, True),
        (lambda x, m, *, h="gcv", rng=0: None, False),
        (lambda x, m=2, *, h="gcv": None, False),
        (lambda x, order=2, *, h="gcv", rng=0: None, False),
        (lambda x, m=3, *, h="gcv", rng=0: None, False),
        (lambda x, *, m=2, h="gcv", rng=0: None, False),
        (lambda x, m=2, *, rng=0, h="gcv": None, False),
        (lambda x, new=None, m=2, *, h="gcv", rng=0: None, False),
        (lambda x, m=2, *, h="gcv", rng=0, new: None, False),
    ],
)
def test_only_additions_pass(later, allowed):
    released = arguments(lambda x, m=2, *, h="gcv", rng=0: None)
    assert any(breaks("signatures", released, arguments(later))) != allowed


if __name__ == "__main__":
    now = {section: describe() for section, describe in SECTIONS.items()}
    if faults := [fault for section in now for fault in all_breaks(section, now[section])]:
        sys.exit("\n".join(faults))
    blocks = (
        f' "{section}": {{\n'
        + ",\n".join(
            f"  {json.dumps(k)}: {json.dumps(v)}"
            for k, v in entries.items()
            if v or section == "signatures"
        )
        + "\n }"
        for section, entries in now.items()
    )
    RECORD.write_text("{\n" + ",\n".join(blocks) + "\n}\n")
