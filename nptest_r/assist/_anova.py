"""anova for an ssr fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from statsmodels.iolib.summary import Summary

from .._core.criteria import Criterion
from .._core.mixture import MixtureFit
from .._core.ratio_tests import criterion_test, locally_most_powerful
from .._report import summary as tables
from .._stored import Stored

DEFAULT_LIMNLA = (-10.0, 3.0)


def search_range(
    fit: MixtureFit, criterion: Criterion, limnla: tuple[float, float]
) -> tuple[float, float]:
    """limnla as values of λ. Within R's default, GCV is also kept from interpolating."""
    low, high = (10**limit / fit.spectrum.n for limit in limnla)
    if limnla == DEFAULT_LIMNLA and criterion.name == "gcv":
        floor = criterion.search_range(fit.spectrum.eigenvalues)[0]
        low = floor if low < floor < high else low
    return low, high


@dataclass(frozen=True, eq=False, repr=False)
class SsrAnova(Stored):
    """Tests that f lies in the span of the formula's terms.

    Attributes
    ----------
    table : DataFrame
        Rows "LMP", "GCV" and "GML". `statistic` is R's. `pvalue` allows for λ having been chosen
        from the data. `pvalue_r` holds λ fixed as R does: it is the limit of R's simulated p-value,
        and too small. `pvalue_r_approx` is R's χ² approximation for GML.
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
    fit: MixtureFit,
    spar: str,
    limnla: tuple[float, float] | None,
    count: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """`limnla` is None if λ was given."""
    spectrum, rotated = fit.spectrum, fit.rotated
    tests = {"LMP": locally_most_powerful(spectrum, rotated)}
    for name, letter in (("gcv", "v"), ("gml", "m")):
        criterion = Criterion(name, spectrum.n, spectrum.p)
        within = limnla and search_range(fit, criterion, limnla)
        lam = fit.best_lam(criterion, within) if within and letter != spar else fit.lam
        tests[name.upper()] = criterion_test(name, spectrum, rotated, lam, within, count, rng)
    rows = [(test.value, test.pvalue, test.fixed_pvalue, np.nan) for test in tests.values()]
    table = pd.DataFrame(rows, list(tests), ["statistic", "pvalue", "pvalue_r", "pvalue_r_approx"])
    doubled = -2 * (spectrum.n - spectrum.p) * np.log(tests["GML"].value)
    table.loc["GML", "pvalue_r_approx"] = chdtrc(1, max(doubled, 0.0)) / 2
    return table
