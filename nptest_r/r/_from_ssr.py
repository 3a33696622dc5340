"""Rebuild a fit of assist's ssr from its description."""

from typing import Any

import numpy as np

from .._input import expressions as ex
from ..assist import SsrFit
from ..assist._anova import DEFAULT_LIMNLA
from ..assist._model import SsrModel
from ..assist._read import read_model
from ..assist._read_rk import KERNELS


def at_r_parameters(
    model: SsrModel,
    theirs: dict[str, Any],
    spar: str,
    varht: float | None,
    limnla: tuple[float, float] | None,
) -> SsrFit:
    """The native fit at R's parameters. R's "u~" is UBR at a variance that it never updates."""
    nlaht, theta, zeta = float(theirs["nlaht"][0]), theirs["theta"] + model.r_inflation, np.zeros(0)
    if theta.size == 1:
        nlaht, theta = nlaht - float(theta[0]), np.zeros(1)
    if model.correlation:
        zeta = model.correlation.errors.zeta(theirs["estimates"])
    return SsrFit(nlaht, theta, spar[0], model, varht, limnla, _zeta=tuple(zeta.tolist()))


def _correlation_text(described: dict[str, Any]) -> str | None:
    if (structure := described["correlation"]) is None:
        return None
    name, form = structure["name"][0], structure["form"][0]
    ex.require_arithmetic(form, described["data"].columns, ["|"])
    orders = (int(structure["p"][0]), int(structure["q"][0])) if name == "corARMA" else None
    if orders == (1, 0):  # nlme's corAR1, if there are gaps
        name, orders = "corAR1", None
    arguments = [f"form={form}", *(["p={}, q={}".format(*orders)] if orders else [])]
    if structure["fixed"][0]:
        values = ", ".join(f"{value:.15g}" for value in described["estimates"])
        arguments.append(f"value=c({values}), fixed=TRUE")
    return f"{name}({', '.join(arguments)})"


def from_ssr(described: dict[str, Any]) -> SsrFit:
    data, formula, rk = described["data"], described["formula"][0], list(described["rk"])
    for text in (formula, *rk):
        ex.require_arithmetic(text, data.columns, [*KERNELS, "list", "order", "."])
    options = described["scale"][0], described["family"][0], _correlation_text(described)
    model = read_model(formula, rk, data, described["rows"] - 1, described["weights"], *options)
    spar, searched = described["spar"][0], None
    if len(rk) > 1 or model.correlation:
        searched = DEFAULT_LIMNLA
    elif (limits := described["limnla"])[0] < limits[-1]:
        searched = float(limits[0]), float(limits[-1])
    varht = float(described["varht"][0]) if spar[0] == "u" else None
    return at_r_parameters(model, described, spar, varht, searched)
