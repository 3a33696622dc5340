"""For functions that take the options of a SmoothingSpline and of its test together."""

from collections.abc import Mapping
from typing import Any

from .._errors import InputError

_MODEL = ("m", "covariates", "weights", "periodic", "domain", "sigma", "errors")
_TEST = ("method", "h", "calibration", "alpha", "beta", "radius", "norm", "n_resamples", "rng")


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    for name in options:
        if name not in _MODEL + _TEST:
            raise InputError(
                f"There is no option {name!r}. The options are {', '.join(_MODEL + _TEST)}."
            )
    model, test = ({k: options[k] for k in names if k in options} for names in (_MODEL, _TEST))
    return model, test
