"""The options of a test, checked alone and together."""

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._errors import InputError
from .._limits import RESAMPLES, require_within
from .._types import Seed
from .statistic import METHODS, NORMS

CALIBRATIONS = ("auto", "exact", "monte-carlo", "bound", "asymptotic", "permutation", "wild")
TEST_RULES = ("adaptive", "fs", "gcv", "gml")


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


@dataclass(frozen=True)
class Settings:
    """`rule` is one of TEST_RULES or a value of λ. `knob` is the name the user knows it by."""

    rule: str | float = "adaptive"
    method: str = "second-order"
    calibration: str = "auto"
    alpha: float = 0.05
    beta: float = 0.05
    radius: float = 1.0
    norm: str = "empirical"
    n_resamples: int = 9999
    rng: Seed = 0
    knob: str = "h"

    def __post_init__(self) -> None:
        if isinstance(self.rule, str):
            require_choice(f"{self.knob}, if not a number,", self.rule, TEST_RULES)
        require_choice("method", self.method, METHODS)
        require_choice("calibration", self.calibration, CALIBRATIONS)
        require_choice("norm", self.norm, NORMS)
        require_probability("alpha", self.alpha)
        require_probability("beta", self.beta)
        if not 1e-10 <= require_positive("radius", self.radius) <= 1e10:
            raise InputError(f"radius must lie between 1e-10 and 1e10; got {self.radius!r}.")
        require_count("n_resamples", self.n_resamples, 19)
        require_within(
            self.n_resamples,
            RESAMPLES,
            "n_resamples",
            f"For very small p-values use {self.knob}='fs', whose law is exact.",
        )
        self._check_combination()

    def _check_combination(self) -> None:
        rule = f"{self.knob}={self.rule!r}"
        if self.calibration in ("exact", "bound") and not self.single:
            raise InputError(
                f"calibration={self.calibration!r} needs one smoothing parameter that does not "
                f"depend on y, which {rule} is not. Use {self.knob}='fs' or a number, or "
                "calibration='auto'."
            )
        if self.calibration == "asymptotic" and (self.method != "plrt" or self.rule == "adaptive"):
            raise InputError(
                "calibration='asymptotic' is the PLRT's limit law at one smoothing parameter. Use "
                f"method='plrt' with {self.knob}='fs', 'gcv' or a number, or calibration='auto'."
            )
        if self.calibration == "bound" and self.method == "plrt":
            raise InputError(
                "The paper has no cutoff for the PLRT. Use method='first-order' or 'second-order'."
            )
        if self.method == "plrt" and self.norm == "uniform":
            raise InputError(
                "The PLRT is a sum over the data and has no uniform norm. Use norm='empirical', or "
                "method='first-order', its counterpart in the uniform norm."
            )

    @property
    def from_response(self) -> bool:
        return self.rule in ("gcv", "gml")

    @property
    def single(self) -> bool:
        return self.rule != "adaptive" and not self.from_response

    @property
    def resolved_calibration(self) -> str:
        if self.calibration != "auto":
            return self.calibration
        if self.single:
            return "exact"
        return "monte-carlo" if self.from_response else "ladder"

    def require_enough_draws(self) -> None:
        if self.alpha * (self.n_resamples + 1) < 1 - 1e-9:
            raise InputError(
                f"n_resamples={self.n_resamples} can never give a p-value as small as "
                f"alpha={self.alpha}. Raise n_resamples, or use an exact calibration."
            )
