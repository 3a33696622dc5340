"""Arguments that the mirrors of gss and assist have in common."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import require_choice, require_positive
from .._core.fit.criteria import Criterion
from .._core.fit.design import Design
from .._errors import InputError
from .._types import Array

CRITERION_NAMES = {"v": "gcv", "m": "gml", "u": "ubr"}


def refuse_unsupported(
    function: str, arguments: Mapping[str, Any], defaults: Mapping[str, Any]
) -> None:
    """R's other arguments are accepted only at their R `defaults`, never ignored."""
    for name, value in arguments.items():
        if name not in defaults:
            hint = " Write underscores for R's dots." if "." in name else ""
            raise InputError(f"{function} has no argument {name!r}.{hint}")
        if type(value) is not type(defaults[name]) or value != defaults[name]:
            raise InputError(
                f"{function} does not support the R argument {name!r} (given {value!r}). Leave it "
                "out, or keep this fit in R."
            )


def criterion_for(
    argument: str, letter: Any, n: int, p: int, varht: Any, alpha: float = 1.0
) -> Criterion:
    require_choice(argument, letter, CRITERION_NAMES)
    variance = (
        require_positive(f"varht, which {argument}='u' needs,", varht) if letter == "u" else None
    )
    return Criterion(CRITERION_NAMES[letter], n, p, variance, alpha)


def require_noise(design: Design, y: Array) -> None:
    design.reduced()  # a collinear term is the first thing to name
    size = np.sqrt(np.mean(design.covariance.whiten(y[:, None]) ** 2))
    if design.residual_size(y) <= 64 * np.finfo(float).eps * size:
        raise InputError(
            "The response has no noise: the unpenalised terms fit it to rounding error, so there "
            "is nothing to choose a smoothing parameter by."
        )
