"""What every test reports, whatever the model."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._core.constants import LADDER_DF
from .._core.fit.criteria import CRITERIA
from .._core.testing.calibration import CALIBRATIONS
from .._core.testing.estimated_law import ESTIMATED_LAWS
from .._core.testing.settings import Settings
from .._core.testing.test import Outcome
from .._errors import InputError
from .._report import summary as tables
from ..storage import Stored
from . import conclusion, wording
from .located import Located

_METHODS = {
    "second-order": "Second-Order Nonparametric Test",
    "first-order": "First-Order Nonparametric Test",
    "plrt": "Penalised Likelihood Ratio Test",
}
_SOURCES = {name: each.words for name, each in CALIBRATIONS.items()} | ESTIMATED_LAWS
_RESAMPLING = ("monte-carlo", "permutation", "wild")
_IDEALS = {"serial": "independent", "groups": "independent", "score": "not overdispersed"}
_SCALARS = (
    "statistic pvalue critical_value reject alpha h lam nobs sigma method rule calibration "
    "pvalue_kind n_resamples norm null_hypothesis alternative_hypothesis variance pvalue_assumed"
)


@dataclass(frozen=True, eq=False)
class TestResult(tables.Summarised, Stored, kind="test"):
    """The result of a test.

    Attributes
    ----------
    statistic, critical_value : float
        In units of sigma, at `h`. For the ladder, at the scale with the smallest p-value, and with
        the cutoff raised for having looked at several.
    pvalue : float
        Never below 2.2e-308, the smallest normal float.
    reject : bool
        Whether `pvalue` is at most `alpha`.
    h, lam : float
        The smoothing parameter. `h` is None except for a smoothing spline.
    sigma : float
        The error's sd at weight one: as given, or estimated under the null. If the variance changes,
        its harmonic mean; with groups, that within them.
    rule : str
        How the smoothing was chosen: "adaptive", "fs", "gcv", "gml" or "lam" (given).
    calibration : str
        As asked for, with "auto" resolved: to "exact", "ladder" or "monte-carlo" or, where the errors'
        covariance was estimated, to "sandwich", "serial" or "groups"; for binary and count responses, to
        "score".
    variance : str
        "estimated" if the rows were weighted by an estimated variance or overdispersion was allowed for,
        and otherwise "assumed".
    pvalue_assumed : float or None
        If anything was estimated about the errors, the p-value for independent ones of one variance.
    pvalue_kind : str
        "exact", "simulated", "approximate" or "bound".
    n_resamples : int or None
        The number of draws, if any were made.
    alpha, method, norm, nobs, null_hypothesis, alternative_hypothesis
    """

    __test__ = False  # pytest would otherwise collect the class by its name

    statistic: float
    pvalue: float
    critical_value: float
    reject: bool
    alpha: float = field(repr=False)
    h: float | None
    lam: float = field(repr=False)
    nobs: int
    sigma: float = field(repr=False)
    method: str = field(repr=False)
    rule: str = field(repr=False)
    calibration: str = field(repr=False)
    pvalue_kind: str
    n_resamples: int | None = field(repr=False)
    norm: str = field(repr=False)
    null_hypothesis: str = field(repr=False)
    alternative_hypothesis: str = field(repr=False)
    _scales: dict[str, list[float]] = field(repr=False)
    _own_notes: tuple[str, ...] = field(repr=False)
    _model_words: str = field(repr=False)
    _counts: list[tuple[str, Any]] = field(repr=False)
    _sigma_given: bool = field(repr=False)
    variance: str = field(default="assumed", repr=False, kw_only=True)
    pvalue_assumed: float | None = field(default=None, repr=False, kw_only=True)
    _error_words: str = field(default="", repr=False, kw_only=True)
    # False in a result that an older release stored, which keeps the band and regions that it had.
    _draws_fit: bool = field(default=False, repr=False, kw_only=True)

    @property
    def scales(self) -> pd.DataFrame:
        """A row for each smoothing parameter tried; in a ladder, the paper's h_FS is first.

        The columns are `h`, `lam`, `df` (penalised degrees of freedom), `statistic` and `pvalue`,
        which is that of the scale alone. With `groups`, a last row may test the slope without any bends.
        """
        return pd.DataFrame(self._scales)

    @property
    def notes(self) -> list[str]:
        """Caveats on the p-value, as printed under the summary."""
        return list(self._own_notes)

    @cached_property
    def _located(self) -> Located:
        raise InputError("This result does not hold its data.")

    @cached_property
    def _measurable(self) -> bool:
        try:
            return bool(self._located)
        except InputError:
            return False

    @property
    def _band_dfs(self) -> Any:
        """A scale that was chosen from y is one of many, for which the ladder stands in."""
        return np.array([1.0, *LADDER_DF] if self.rule in CRITERIA else self._scales["df"])

    @property
    def effect_size(self) -> float:
        """The root mean square, over the rows, of the curve less the nearest curve of the null.

        It is in the units of y, or of the link. NaN if there are too few rows to estimate it.
        """
        return self._located.size[0] if self._measurable else np.nan

    @property
    def effect_size_interval(self) -> tuple[float, float]:
        """Limits for `effect_size`, of level 1 − `alpha`. The lower is zero unless the test rejects."""
        return self._located.size[1:] if self._measurable else (np.nan, np.nan)

    def departure(self, x: Any = None, *, simultaneous: bool = True) -> pd.DataFrame:
        """The fitted curve less the nearest curve of the null, with a band of level 1 − `alpha`.

        The fit is by GML, under the test's own weights and correlation.

        Parameters
        ----------
        x : array_like or DataFrame, optional
            As for `SmoothFit.predict`. By default a grid over the data.
        simultaneous : bool
            Whether the band holds at all x at once, or only at each.

        Returns
        -------
        DataFrame
            `x`, `estimate`, `lower` and `upper`. With several predictors, their names stand for `x`.
        """
        return self._located.table(x, simultaneous=simultaneous)

    @property
    def regions(self) -> pd.DataFrame:
        """The `start`, `end` and `sign` of each stretch of x over which that band leaves zero.

        It is empty unless the test rejects and there is one predictor.
        """
        return (
            self._located.regions
            if self._measurable
            else pd.DataFrame(columns=["start", "end", "sign"])
        )

    @property
    def _title(self) -> str:
        return f"{conclusion.pvalue_words(self.pvalue, self.alpha)} for the null that {self.null_hypothesis}"

    @property
    def _reference(self) -> str:
        return "the null"

    @property
    def _unit(self) -> tuple[str, float | None]:
        """Words for the departure's unit, and the response's sd if it has the same."""
        return "", None

    def _curve_words(self, group: Any) -> str:
        return "the curve"

    def _shape(self) -> tuple[str, bool]:
        """A sentence on the fitted curve's shape, and whether it says where the null fails."""
        return "", False

    def _conclusion(self) -> str:
        verb = "reject" if self.reject else "do not reject"
        pvalue = conclusion.pvalue_words(self.pvalue, self.alpha)
        words = [f"The data {verb} the hypothesis that {self.null_hypothesis} ({pvalue})."]
        if self._measurable:
            shape, says_where = self._shape()
            words += [shape, conclusion.size_words(self._located, *self._unit)]
            if self.reject and not says_where:
                words.append(
                    conclusion.where_words(self._located, self._reference, self._curve_words)
                )
        return " ".join(filter(None, words))

    def to_dict(self) -> dict[str, Any]:
        """The result as built-in types, ready for strict JSON."""
        values = {key: getattr(self, key) for key in _SCALARS.split()}
        values["n_dropped"] = dict(self._counts).get("Dropped as missing", 0)
        values |= {
            "effect_size": self.effect_size,
            "effect_size_interval": self.effect_size_interval,
        }
        values |= {"regions": self.regions.to_dict("records"), "conclusion": self._conclusion()}
        return wording.json_ready(
            values | {"scales": self.scales.to_dict("records"), "notes": self.notes}
        )

    @property
    def _first_scale(self) -> str:
        return "lambda_FS (paper)" if self.h is None else "h_FS (paper)"

    def _smoothing_words(self) -> str:
        if self.rule == "adaptive":
            count = len(self._scales["lam"])
            if count == 1:
                return f"{self._first_scale}; the design has no room for finer scales"
            return f"adaptive: the best of the {count} scales below"
        words = f"set by {wording.RULES[self.rule]}"
        chosen_again = self.rule in ("gcv", "gml") and self.n_resamples
        return words + (", and again in every draw" if chosen_again else "")

    def summary(self) -> Summary:
        """A statsmodels Summary, which prints as text, HTML, LaTeX or CSV."""
        source = _SOURCES[self.calibration].format(draws=self.n_resamples)
        alone = self._scales["pvalue"]
        if self.calibration == "ladder" and self.pvalue >= (1 - 1e-9) * len(alone) * min(alone):
            source = "beyond the draws, so Bonferroni's bound over the scales"
        head = [
            ("Null", self.null_hypothesis),
            ("Alternative", self.alternative_hypothesis),
            ("Model", self._model_words + ("; uniform norm" if self.norm == "uniform" else "")),
            *([("Errors", self._error_words)] if self._error_words else []),
            ("Smoothing", self._smoothing_words()),
            ("P-value is", f"{self.pvalue_kind}: {source}"),
        ]
        level, (low, high) = f"{100 * self.alpha:g}%", self.effect_size_interval
        left = [("P-value", tables.pvalue_text(self.pvalue))]
        if self.pvalue_assumed is not None:
            ideal = _IDEALS.get(self.calibration, "one variance")
            left.append((f"P-value if {ideal}", tables.pvalue_text(self.pvalue_assumed)))
        left += [
            (f"Decision at {level}", "reject" if self.reject else "do not reject"),
            *self._counts,
        ]
        right = [("Effect size (RMS)", self.effect_size)]
        right += [
            (f"{100 - 100 * self.alpha:g}% {side} limit", v)
            for side, v in (("lower", low), ("upper", high))
        ]
        statistic = [("Statistic", self.statistic), (f"Cutoff at {level}", self.critical_value)]
        smoothing = [("lambda", self.lam) if self.h is None else ("h", self.h)]
        if self.calibration != "score":
            smoothing.append(
                (f"Sigma ({'given' if self._sigma_given else 'under the null'})", self.sigma)
            )
        parts = [
            tables.statements([("Conclusion", self._conclusion())], _METHODS[self.method]),
            tables.side_by_side(left, right if self._measurable else []),
            tables.statements(head),
            tables.side_by_side(statistic, smoothing),
        ]
        if self.rule == "adaptive":
            scales = {k: values for k, values in self._scales.items() if not np.isnan(values).any()}
            columns = [{"pvalue": "p-value", "lam": "lambda"}.get(name, name) for name in scales]
            names = [self._first_scale, *(f"finer {j}" for j in range(1, len(alone)))]
            if names[1:] and scales["df"][-1] < scales["df"][0]:
                names[-1] = "no bends"
            parts.append(tables.rows_table(columns, zip(names, *scales.values(), strict=True)))
        return tables.TextSummary(parts, self.notes)


def reported(outcome: Outcome, settings: Settings, bandwidth: Any, nobs: int) -> dict[str, Any]:
    """The fields of a TestResult that come from the numerical outcome of one response."""
    best, pvalue, lams = int(outcome.best[0]), float(outcome.pvalue[0]), outcome.lams[:, 0]
    calibration = outcome.calibration
    drew = "{draws}" in _SOURCES[calibration] or lams.size > 1
    notes = (*wording.estimation_notes(outcome, nobs, settings.alpha), *outcome.notes)
    if calibration in _RESAMPLING and pvalue <= lams.size / (settings.n_resamples + 1):
        notes += ("No draw was as extreme as the data: the true p-value may be far smaller.",)
    scales = {
        "h": np.full(lams.size, np.nan) if bandwidth(lams) is None else bandwidth(lams),
        "lam": lams,
        "df": outcome.df[:, 0],
        "statistic": outcome.statistics[:, 0],
        "pvalue": outcome.rung_pvalues[:, 0],
    }
    return {
        "statistic": float(outcome.statistics[best, 0]),
        "pvalue": pvalue,
        "critical_value": float(outcome.cutoff(settings.alpha)),
        "reject": pvalue <= settings.alpha,
        "alpha": settings.alpha,
        "h": bandwidth(float(lams[best])),
        "lam": float(lams[best]),
        "method": settings.method,
        "rule": settings.rule if isinstance(settings.rule, str) else "lam",
        "calibration": calibration,
        "pvalue_kind": outcome.kind,
        "n_resamples": settings.n_resamples if drew else None,
        "norm": settings.norm,
        "_scales": {name: values.tolist() for name, values in scales.items()},
        "_own_notes": notes,
        "_draws_fit": True,
        "nobs": nobs,
        "variance": "estimated" if outcome.found.keys() & {"sd_ratio", "dispersion"} else "assumed",
        "pvalue_assumed": outcome.assumed,
        "_error_words": wording.error_words(outcome.found),
    }
