"""The argument `family`, and a response as that family takes it."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_choice
from .._core.response.family import (
    FAMILIES,
    Binomial,
    ExponentialFamily,
    NegativeBinomial,
    PowerVariance,
)
from .._core.response.links import LINK_NAMES, POWER_NAMES, Link
from .._errors import InputError
from .._types import Array
from . import columns as cols
from .factors import is_categorical

_POWERS = {"Gaussian": 0.0, "Poisson": 1.0, "Gamma": 2.0, "InverseGaussian": 3.0}


def _link(link: Any) -> Link:
    """Our link for a statsmodels link, under its lower-case or its capitalised name."""
    if type(link).__module__.startswith("statsmodels"):
        if (name := type(link).__name__.lower()) in LINK_NAMES:
            return Link(name)
        if hasattr(link, "power"):
            return Link(POWER_NAMES.get(link.power, f"power {link.power:g}"), float(link.power))
    raise InputError(
        f"The link {type(link).__name__} is not supported. The links are {', '.join(LINK_NAMES)} and powers."
    )


def read_family(family: Any) -> ExponentialFamily:
    if isinstance(family, str):
        require_choice("family, if not a statsmodels family,", family, FAMILIES)
        return FAMILIES[family]
    if isinstance(family, type) and family.__module__.startswith("statsmodels.genmod.families"):
        family = family()
    name = type(family).__name__ if type(family).__module__.startswith("statsmodels") else None
    if name == "Binomial":
        return Binomial("binomial", _link(family.link))
    if name == "NegativeBinomial":
        return NegativeBinomial("negative-binomial", _link(family.link), float(family.alpha))
    if name in _POWERS or name == "Tweedie" and (family.var_power == 0 or family.var_power >= 1):
        words = {"InverseGaussian": "inverse Gaussian", "Tweedie": name}.get(name, name.lower())
        power = _POWERS[name] if name in _POWERS else float(family.var_power)
        return PowerVariance(words, _link(family.link), power)
    listed = ", ".join(map(repr, FAMILIES))
    raise InputError(f"family must be one of {listed}, or a statsmodels family; got {family!r}.")


def binomial_response(endog: Any) -> tuple[Any, Array | None]:
    """Proportions and their trials from successes and failures, or 0 and 1 from two labels."""
    columns = cols.split_columns(endog, "endog")
    if len(columns) == 2:
        successes, failures = (cols.to_floats(column, "endog") for column in columns)
        if (successes < 0).any() or (failures < 0).any():
            raise InputError("endog holds successes and failures, which must not be negative.")
        trials = successes + failures
        shares, name = successes / np.where(trials == 0, 1.0, trials), columns[0].name
    elif len(columns) == 1 and (is_categorical(columns[0]) or not cols.holds_numbers(columns[0])):
        factor = columns[0].astype("category").cat.remove_unused_categories().cat
        if len(factor.categories) != 2:
            raise InputError(
                f"A binomial response needs two labels, but endog has {len(factor.categories)}: "
                f"{', '.join(map(repr, factor.categories[:5]))}. Compare it with the one that counts."
            )
        shares, trials = np.where(factor.codes < 0, np.nan, factor.codes), None
        name = f"{columns[0].name or 'y'} = {factor.categories[1]}"
    else:
        return endog, None
    index = cols.index_of(endog)
    return (
        shares if index is None and columns[0].name is None else pd.Series(shares, index, name=name)
    ), trials
