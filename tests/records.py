"""The recorded outputs of R's gss and assist, and their calls read as Python arguments."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from samples import DATA

FOLDER = DATA / "r"


def cases(*names):
    found = [
        c for name in names for c in json.loads((FOLDER / f"{name}.json").read_text())["cases"]
    ]
    return [pytest.param(case, id=case["id"]) for case in found]


def assert_close(found, recorded, tolerance):
    """The largest difference, relative to the largest recorded value."""
    found, recorded = np.ravel(found), np.ravel(recorded)
    assert found.shape == recorded.shape
    assert np.abs(found - recorded).max() <= tolerance * np.abs(recorded).max()


def _arguments(text):
    parts, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def call_of(case):
    """The function's name, the formula and the keyword arguments of a recorded call."""
    d = pd.read_csv(FOLDER / case["input"])
    name, inside = re.fullmatch(r"(\w+)\((.*)\)", case["call"]).groups()
    formula, *rest = _arguments(inside)
    scope = {"d": d, "TRUE": True, "c": lambda *v: v, "list": lambda *v, **named: named or v}
    keywords = {}
    for key, value in (argument.split("=", 1) for argument in rest):
        if key == "id.basis":
            rows = case["id_basis"]
            value = rows if rows == "all" else np.array(rows) - 1
        elif key not in ("rk", "partial") and value != "w":
            value = eval(value.replace("$", "."), scope)
        keywords[key.replace(".", "_")] = value
    return name, formula, keywords
