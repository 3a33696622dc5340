"""SciPy has two kinds of distribution: stats.norm(), and the newer stats.Normal()."""

from typing import Any

import numpy as np

from .._types import Array


def quantile_function(distribution: Any) -> Any:
    """None for what is no distribution."""
    return getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)


def can_draw(distribution: Any) -> bool:
    return hasattr(distribution, "rvs") or hasattr(distribution, "icdf")


def draw(distribution: Any, shape: Any, rng: np.random.Generator) -> Array:
    if hasattr(distribution, "rvs"):
        return distribution.rvs(shape, random_state=rng)
    return distribution.sample(shape, rng=rng)
