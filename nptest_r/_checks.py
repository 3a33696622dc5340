"""Checks of single arguments."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._errors import InputError
from ._types import Seed


def require_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not isinstance(value, str | Integral) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{name} must be one of {listed}; got {value!r}.")


def require_positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive, finite number; got {value!r}.")
    if not 1e-150 <= float(value) <= 1e150:
        raise InputError(f"{name}={value!r} is too extreme to compute with. Change the units.")
    return float(value)


def require_probability(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 1e-15 <= float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, and be at least 1e-15; got {value!r}.")
    return float(value)


def require_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a non-negative integer, a numpy Generator or None; got {rng!r}."
        ) from None


def fixed_seed(rng: Seed) -> int:
    """One integer from which every task of a long run can start alike."""
    drawn = int(generator(rng).integers(2**63))
    return int(rng) if isinstance(rng, Integral) else drawn
