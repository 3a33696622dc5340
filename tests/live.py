"""Access to real R. With NPTEST_R_REQUIRE_R set, as in CI, missing R or gss is a failure."""

import os
from functools import cache

import pytest

import nptest_r as npt
from nptest_r.r import _convert, _session

status = cache(npt.r.status)


def require(package):
    if getattr(status(), package) is None:
        required = package == "gss" and os.environ.get("NPTEST_R_REQUIRE_R")
        (pytest.fail if required else pytest.skip)(f"{package} is not available:\n{status()}")


def r_object(code, **values):
    """Run the tests' own R code, with `values` in R's workspace."""
    interface, _ = _session._started()
    for name, value in values.items():
        interface.globalenv[name] = _convert.to_r(interface, value)
    return interface.evalr(code)


def r_value(code, **values):
    return _convert.from_r(_session._started()[0], r_object(code, **values))
