"""The options of a test, checked alone and together."""

from dataclasses import dataclass, replace

from ..._checks import require_choice, require_count, require_positive, require_probability
from ..._errors import InputError
from ..._limits import LIKELIHOOD_VALUES, RESAMPLES, require_within
from ..._types import Seed
from .calibration import CALIBRATIONS
from .distance import NORMS
from .statistics import METHODS

CALIBRATION_CHOICES = ("auto", *(name for name, each in CALIBRATIONS.items() if each.offered))
TEST_RULES = ("adaptive", "fs", "gcv", "gml")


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
        require_choice("calibration", self.calibration, CALIBRATION_CHOICES)
        require_choice("norm", self.norm, NORMS)
        require_probability("alpha", self.alpha)
        require_probability("beta", self.beta)
        if not 1e-10 <= require_positive("radius", self.radius) <= 1e10:
            raise InputError(f"radius must lie between 1e-10 and 1e10; got {self.radius!r}.")
        require_count("n_resamples", self.n_resamples, 19)
        way_out = f"For very small p-values use {self.knob}='fs', whose law is exact."
        require_within(self.n_resamples, RESAMPLES, "n_resamples", way_out)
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
    def is_default(self) -> bool:
        """Whether the user has left the scale and the calibration to us."""
        return self.rule == "adaptive" and self.calibration == "auto"

    def for_error_law(self, n: int) -> "Settings":
        """Under a non-Gaussian law the test is calibrated by draws from it."""
        unsupported = {
            "method": self.method != "second-order",
            "norm": self.norm != "empirical",
            "calibration": self.calibration not in ("auto", "monte-carlo"),
            self.knob: self.from_response,
        }
        for name, refused in unsupported.items():
            if refused:
                raise InputError(
                    f"This value of {name} needs errors='gaussian'. With another law, use the default "
                    f"method, norm and calibration, and {self.knob}='adaptive', 'fs' or a number."
                )
        way_out = f"Use n_resamples={LIKELIHOOD_VALUES // n} or fewer, or errors='gaussian'."
        require_within(n * self.n_resamples, LIKELIHOOD_VALUES, "Rows times n_resamples", way_out)
        return replace(self, calibration="monte-carlo")

    def require_enough_draws(self) -> None:
        if self.alpha * (self.n_resamples + 1) < 1 - 1e-9:
            raise InputError(
                f"n_resamples={self.n_resamples} can never give a p-value as small as "
                f"alpha={self.alpha}. Raise n_resamples, or use an exact calibration."
            )
