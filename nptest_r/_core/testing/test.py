"""The one test: a statistic and a calibration, prepared for any number of responses."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._errors import AccuracyWarning, warn
from ..._types import Array
from .. import constants
from ..fit.design import Design
from ..response.error_laws import ErrorLaw
from ..theory.bandwidth import error_exponents
from . import draws
from .calibration import CALIBRATIONS
from .distance import distance_for
from .null import Null, Sample, project_null
from .ranks import RungPvalues
from .scales import ladder
from .settings import Settings
from .statistics import LikelihoodStatistic, PaperStatistic, Statistic


@dataclass(frozen=True, kw_only=True)
class Outcome(RungPvalues):
    """Its `cutoff` is for the statistic."""

    lams: Array
    df: Array
    statistics: Array
    sigma: Array
    calibration: str
    kind: str
    notes: tuple[str, ...] = ()
    # If the errors' covariance was estimated: what was found, and the p-value without it.
    found: dict[str, float] = field(default_factory=dict)
    assumed: float | None = None
    weights: Array | None = None  # estimated for one response, beyond the known ones

    def at_best(self, values: Array) -> Array:
        return values[self.best, np.arange(self.best.size)]

    def among(self, count: int) -> "Outcome":
        """As one of `count`. A batch reports no cutoffs, and each would keep its decomposition alive."""
        return self if count == 1 else replace(self, cutoff=lambda alpha: np.nan, weights=None)


def gathered(parts: list[tuple[Array, Outcome]], count: int) -> Outcome:
    """Of `count` responses, each at its best rung alone, from the last part that numbers it."""
    rungs: dict[str, Any] = {
        name: np.empty((1, count)) for name in ("lams", "df", "statistics", "rung_pvalues")
    }
    pvalue, sigma = np.empty((2, count))
    for which, outcome in parts:
        pvalue[which], sigma[which] = outcome.pvalue, outcome.sigma
        for name, values in rungs.items():
            values[0, which] = outcome.at_best(getattr(outcome, name))
    return replace(
        parts[0][1], **rungs, best=np.zeros(count, dtype=int), pvalue=pvalue, sigma=sigma
    )


class Test:
    def __init__(
        self, statistic: Statistic, settings: Settings, notes: tuple[str, ...] = ()
    ) -> None:
        self.statistic, self.projection, self.settings = statistic, statistic.projection, settings
        self._name = settings.calibration
        if self._name == "auto":
            self._name = {0: "monte-carlo", 1: "exact"}.get(statistic.lams.size, "ladder")
        self._calibration = CALIBRATIONS[self._name](statistic, settings)
        self._kind, self._notes = self._calibration.kind, notes
        if statistic.biased and statistic.needs_sigma and self._kind != "bound":
            self._kind = "approximate"
            self._notes += (
                "This statistic keeps the penalty's bias, so its null law depends on sigma, which "
                "was estimated: the p-value is not exact. Give sigma, or use method='second-order'.",
            )

    def run(self, sample: Sample, *, polish: bool = True) -> Outcome:
        measured = self.statistic.measure(sample, polish=polish)
        notes = self._calibration.notes(float(measured.sigma[0])) or self._notes
        verdict, shape = self._calibration(sample, measured), measured.values.shape
        if failures := measured.failures + verdict.failures:
            whose = "the data or the null draws" if measured.failures else "the null draws"
            notes += (
                f"{failures} likelihood fits to {whose} did not converge: do not trust the p-value.",
            )
            warn(notes[-1], AccuracyWarning)

        def cutoff(alpha: float) -> float:
            values = replace(measured, values=np.full(shape, verdict.cutoff(alpha)))
            return float(values.statistics[verdict.best[0], 0])

        return Outcome(
            **vars(verdict if verdict.reported else replace(verdict, cutoff=cutoff, reported=True)),
            lams=np.broadcast_to(measured.lams, shape),
            df=np.broadcast_to(self.projection.df(measured.lams), shape),
            statistics=measured.statistics,
            sigma=measured.sigma,
            calibration=self._name,
            kind=self._kind,
            notes=notes,
        )


def prepare(
    design: Design, null: Null, sigma: float | None, settings: Settings, law: ErrorLaw | None
) -> Test:
    """`sigma` is the error's standard deviation at weight one, if known. No `law` is Gaussian."""
    if law is not None:
        settings = settings.for_error_law(design.n)
    if settings.calibration in ("permutation", "wild"):
        draws.require_resampling_within_limit(design.n, settings.n_resamples)
    term, added = design.term, null.added_columns(design.term, design.x)
    exponents = error_exponents(settings.alpha, settings.beta, null.composite)

    def choose(eigenvalues: Array) -> Array:
        if not isinstance(settings.rule, str):
            return np.array([settings.rule])
        first = term.finite_sample_lam(eigenvalues, exponents, settings.radius)
        max_df = constants.FINEST_SHARE * (design.n - design.p - added.shape[1])
        return np.array([first]) if settings.rule == "fs" else ladder(eigenvalues, first, max_df)

    keeps_bias = settings.method != "second-order" and not null.composite
    if settings.from_response:
        decomposed, lams = (
            design.decomposed(term.size_for(constants.DF_FOR_SEARCH), added),
            np.zeros(0),
        )
    else:
        precise = keeps_bias or settings.norm == "uniform" or settings.calibration == "bound"
        decomposed, lams = design.resolve(choose, added, precise=precise or law is not None)
    projection = project_null(design, decomposed.spectrum, null, added, sigma)
    distance = distance_for(design, decomposed, null, projection, keeps_bias, settings.norm)
    notes: tuple[str, ...] = ()
    if lams.size:
        distance.require_informative(lams[0])
        if coarse := decomposed.coarseness(lams[0]):
            notes = (f"{coarse} The p-value is valid all the same.",)
    if law is not None:
        return Test(LikelihoodStatistic(distance, lams, law), settings, notes)
    return Test(PaperStatistic(distance, settings.method, lams, settings.rule), settings, notes)
