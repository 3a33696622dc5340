"""Turn a fit made in R into the matching native one."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError
from .._input import expressions as ex
from .._input.columns import as_frame
from .._types import Array
from ..gss import SsanovaFit
from ..gss._covariances import RandomTerms
from ..gss._intercepts import Intercepts
from ..gss._read import read_model as read_anova
from ..gss._terms import CONTINUOUS, AnovaTerm
from ._from_ssr import from_ssr
from ._session import call


def from_r(fit: Any) -> Any:
    """The native fit with the same data, model and smoothing parameters as an R fit.

    Parameters
    ----------
    fit : rpy2 object or path
        A live result of ``ssr``, ``ssanova``, ``ssanova0``, ``ssanova9`` or ``gssanova``, or a file
        written by ``saveRDS``. R reads the file, so open only files that you trust.

    Returns
    -------
    SsrFit or SsanovaFit
        Its fitted values have been checked against R's.
    """
    if isinstance(fit, str | os.PathLike):
        path = os.path.abspath(os.path.expanduser(os.fspath(fit)))
        if not os.path.isfile(path):
            raise InputError(
                f"There is no file {os.fspath(fit)!r}. Pass a saveRDS file or a live R fit."
            )
        described = call("describe_saved_fit", path=path)
    elif hasattr(fit, "rclass"):
        described = call("describe_fit", fit=fit)
    else:
        raise InputError(
            f"from_r needs an R object or a path; got {type(fit).__name__}. Fetch the fit from R "
            "with rpy2's default converter, outside any pandas2ri or numpy2ri context."
        )
    if described.get("unsupported") is not None:
        raise InputError(f"This R fit cannot be converted: {described['unsupported'][0]}.")
    native = from_ssr(described) if described["kind"][0] == "ssr" else _ssanova(described)
    theirs = described["fitted"]
    if (
        np.abs(native.fittedvalues.to_numpy() - theirs).max()
        > 1e-4 * np.ptp(theirs) + 1e-9 * np.abs(theirs).max()
    ):
        raise InputError(
            "The converted fit does not reproduce R's fitted values. The R fit uses something that "
            "is not mirrored, or its variables have changed since it was made."
        )
    return native


def _margin_type(name: str, margin: dict[str, Array]) -> Any:
    """Recognise a spline's kernel by its values at a few points of the domain."""
    if "kind" in margin:
        return ("tp", int(margin["order"][0])) if "order" in margin else margin["kind"][0]
    at = margin["at"]
    for kind, (kernel, m) in CONTINUOUS.items():
        if np.allclose(kernel(at[:, None], at, m), margin["values"], rtol=1e-8, atol=0):
            return kind, margin["domain"]
    raise InputError(f"This R fit cannot be converted: the kernel of {name} is not supported.")


def _expression(text: str, variables: list[str]) -> str:
    """The text as code if it is plain arithmetic, and otherwise as the name of a column."""
    try:
        ex.require_arithmetic(text, variables)
    except InputError:
        return ex.quoted(text)
    return ex.pythonic(text, variables)


def _random(described: dict[str, Array], text: str) -> RandomTerms:
    """R keeps no labels, so the effects are numbered from 1 as in its `b`."""
    effects = Intercepts(described["codes"].astype(int) - 1, described["owner"].astype(int) - 1)
    labels = tuple(("effect", j + 1) for j in range(effects.owner.size))
    return RandomTerms(
        effects, text, labels, tuple(f"term {j + 1}" for j in range(effects.parameters))
    )


def _ssanova(described: dict[str, Any]) -> SsanovaFit:
    data, family, cov = as_frame(described["data"]), described["family"][0], described["cov"]
    # The rows that R left out must not shift the others against the user's table.
    if (names := described["row_names"]) is not None:
        data = data.set_axis(names if names.dtype == object else names - 1)
    if any("`" in name for name in data.columns):
        raise InputError("This R fit cannot be converted: a variable's name holds a backtick.")

    def side(terms: list[Array]) -> str:
        return " + ".join(":".join(map(ex.quoted, term)) for term in terms)

    response = ", ".join(map(ex.quoted, described["response"]))
    paired = len(described["response"]) == 2
    model = read_anova(
        f"{f'cbind({response})' if paired else response} ~ {side(described['terms'])}",
        data,
        family,
        type={
            name: _margin_type(name, margin)
            for name, margin in (described["margins"] or {}).items()
        },
        weights=described["weights"],
        offset=described["offset"],
        partial=side(described["partial"]) or None,
        id_basis="all" if described["basis"] is None else described["basis"] - 1,
        whole=described["basis"] is None,
        cov=cov and (cov["kind"][0], cov["value"]),
    )
    # R keeps only transformed variables, but new data should be able to hold the raw ones.
    margins = {
        m: replace(m, code=_expression(m.label, list(described["variables"])))
        for m in model.margins
    }
    terms = tuple(AnovaTerm(tuple(margins[m] for m in term.margins)) for term in model.terms)
    model = replace(
        model, formula=described["formula"][0], margins=tuple(margins.values()), terms=terms
    )
    if described["random"]:
        model = replace(model, dependence=_random(described["random"], described["random_text"][0]))
    method = described["method"][0] if family == "gaussian" else None
    nlambda, alpha, varht = (float(described[name][0]) for name in ("nlambda", "alpha", "varht"))
    skip_iter, estimated = bool(described["skip_iter"][0]), described["nu"] is not None
    model = model.with_size(float(described["nu"][0])) if estimated else model
    return SsanovaFit(
        nlambda, described["theta"], method, alpha, model, varht, skip_iter,
        _zeta=tuple(described["zeta"].tolist()), _free_size=estimated,
    )  # fmt: skip
