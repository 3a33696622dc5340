"""anova for an ssr fit."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from statsmodels.iolib.summary import Summary

from .._core.fit.criteria import Criterion
from .._core.fit.fit import Fit
from .._core.testing.null import NullProjection
from .._core.testing.settings import Settings
from .._core.testing.test import Test
from .._report import summary as tables
from .._report.summary import Summarised
from ..storage import Stored
from ._ratio_tests import CriterionRatio, WeightedShare, criterion_weights

DEFAULT_LIMNLA = (-10.0, 3.0)


def search_range(
    fit: Fit, criterion: Criterion, limnla: tuple[float, float]
) -> tuple[float, float]:
    """limnla as values of λ. Within R's default, GCV is also kept from interpolating."""
    low, high = (10**limit / fit.spectrum.n for limit in limnla)
    if limnla == DEFAULT_LIMNLA and criterion.name == "gcv":
        floor = criterion.search_range(fit.spectrum.eigenvalues)[0]
        low = floor if low < floor < high else low
    return low, high


@dataclass(frozen=True, eq=False, repr=False)
class SsrAnova(Summarised, Stored, kind="ssr anova"):
    """Tests that f lies in the span of the formula's terms.

    Attributes
    ----------
    table : DataFrame
        Rows "LMP", "GCV" and "GML". `statistic` is R's. `pvalue` allows for λ having been chosen
        from the data, and takes the best λ even if the fit's search stopped at another. `pvalue_r`
        holds λ fixed as R does: it is the limit of R's simulated p-value, and too small.
        `pvalue_r_approx` is R's χ² approximation for GML.
    null_hypothesis : str
    simu_size : int or None
        The draws behind `pvalue`; None if λ was given, so that it is exact.
    """

    table: pd.DataFrame
    null_hypothesis: str
    simu_size: int | None

    def summary(self) -> Summary:
        """A statsmodels Summary."""
        names = ["statistic", "p-value (calibrated)", "R's p-value", "R's approx. p-value"]
        head = [
            ("Null", self.null_hypothesis),
            ("Alternative", "it also has a part in the kernel's space"),
        ]
        notes = ["Lambda was given, so every p-value but R's approximation is exact."]
        if self.simu_size:
            notes = [
                f"Report the calibrated p-value. For GCV and GML it chooses lambda again in each of "
                f"{self.simu_size} draws, so it cannot fall below {1 / (self.simu_size + 1):.2g}. "
                "For LMP it is exact.",
                "R's p-value holds lambda fixed. It is computed here without simulation, for "
                "comparison. R's GCV test rejects a true null about twice as often as it should.",
            ]
        parts = [
            tables.statements(head, "Tests of the Null Space"),
            tables.frame_table(self.table.set_axis(names, axis=1)),
        ]
        return tables.TextSummary(parts, notes)

    def __repr__(self) -> str:
        return str(self.summary())


def anova_table(
    fit: Fit,
    spar: str,
    limnla: tuple[float, float] | None,
    count: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The table of `SsrAnova`, from `count` draws. `limnla` is None if λ was given."""
    spectrum, exact = fit.spectrum, Settings(1.0)
    columns = partial(fit.design.covariance.whiten, fit.design.covariates)
    projection = NullProjection(spectrum, spectrum.unpenalised.triangle, columns)
    sample = projection.standardise(fit.rotated.z, fit.rotated.rest)
    lmp = Test(WeightedShare(projection, spectrum.n * spectrum.eigenvalues, np.inf), exact).run(
        sample
    )
    rows = {"LMP": (lmp.statistics.item(), lmp.pvalue[0], lmp.pvalue[0], np.nan)}
    for name, letter in (("gcv", "v"), ("gml", "m")):
        criterion = Criterion(name, spectrum.n, spectrum.p)
        within = limnla and search_range(fit, criterion, limnla)
        best = fit.chosen_by(criterion, within).lam if within else fit.lam
        lam = fit.lam if letter == spar else best
        share = WeightedShare(projection, criterion_weights(name, spectrum.shrinkage(lam)), lam)
        ratio = CriterionRatio(projection, name, lam, within)
        chosen = fixed = Test(share, exact).run(sample)
        if within:
            # The draws take their best λ, so the data must too, wherever the fit's search stopped.
            at_best = CriterionRatio(projection, name, best, within)
            chosen = Test(at_best, Settings(name, n_resamples=count, rng=rng)).run(sample)
        value = ratio.measure(sample, polish=True).statistics.item()
        rows[name.upper()] = value, chosen.pvalue[0], fixed.pvalue[0], np.nan
    names = ["statistic", "pvalue", "pvalue_r", "pvalue_r_approx"]
    table = pd.DataFrame.from_dict(rows, "index", columns=names)
    doubled = -2 * projection.df_resid * np.log(rows["GML"][0])
    table.loc["GML", "pvalue_r_approx"] = chdtrc(1, max(doubled, 0.0)) / 2
    return table
