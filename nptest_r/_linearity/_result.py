"""The result of `linearity`."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._core.testing.multiplicity import holm
from .._errors import InputError
from .._models import wording
from .._models.conclusion import pvalue_words
from .._models.curve_result import CurveResult
from .._models.effects import ReportsCurves, effect_figure
from .._models.fitted_curve import FittedCurve
from .._report import plots
from .._report import summary as tables
from .._report.summary import Summarised
from .._types import Figure
from ..storage import Stored

_IN_STATSMODELS = (
    "These tests take the errors from the fit. For correlation= refit it with cov_type='HAC', and for "
    "groups= with cov_type='cluster'. Weights with cov_type='HC1' are read as sampling_weights=."
)


@dataclass(frozen=True, eq=False, repr=False)
class Linearity(Summarised, ReportsCurves, Stored, kind="linearity"):
    """A test of each continuous regressor. ``result[name]`` is that one's TestResult.

    Attributes
    ----------
    results : dict
        A TestResult for each regressor that was tested.
    skipped : dict
        For each other column, why it was not.
    alpha : float
    """

    results: dict[str, CurveResult]
    skipped: dict[str, str]
    alpha: float
    _kind_of_model: str
    _notes: tuple[str, ...]
    _tested_with: tuple[
        tuple[str, str], ...
    ] = ()  # a term, and the regressor that it is a function of

    def __getitem__(self, name: str) -> CurveResult:
        return self.results[dict(self._tested_with).get(name, name)]

    def _result_of(self, term: str | None) -> CurveResult:
        names = [*self.results, *dict(self._tested_with)]
        if term is None and len(self.results) == 1 or term in names:
            return self[term or names[0]]
        why = f" It was skipped: {self.skipped[term]}." if term in self.skipped else ""
        raise InputError(
            f"Name a tested regressor with term=: {', '.join(map(repr, self.results))}.{why}"
        )

    def _curve_named(self, term: str | None) -> FittedCurve:
        return self._result_of(term)._curve_named(None)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each regressor: `statistic`, `pvalue`, `pvalue_holm`, `reject` and `nobs`.

        Holm's adjustment allows for testing them all, and `reject` goes by it.
        """
        rows = {name: (each.statistic, each.pvalue) for name, each in self.results.items()}
        table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "pvalue"])
        adjusted = holm(table.pvalue.to_numpy())
        nobs = [each.nobs for each in self.results.values()]
        return table.assign(pvalue_holm=adjusted, reject=adjusted <= self.alpha, nobs=nobs)

    @property
    def notes(self) -> list[str]:
        """What was skipped, and the caveats of the tests; each once, with the regressors it is about."""
        about: dict[str, list[str]] = {}
        for name, result in self.results.items():
            for note in result.notes:
                about.setdefault(note, []).append(name)
        reasons: dict[str, dict[str, None]] = {}
        for name, why in self.skipped.items():
            term = re.sub(r"\[[^\[]*\]$", "", name)  # a factor's or a basis's columns
            reasons.setdefault(why.rstrip("."), {})[term] = None
        reasons.pop("it is constant", None)
        skipped = [f"Skipped {', '.join(names)}: {why}." for why, names in reasons.items()]
        names_options = any(re.search("(correlation|groups|_weights)=", note) for note in about)
        return [
            *self._notes,
            *skipped,
            *(f"{', '.join(names)}: {note}" for note, names in about.items()),
            *[_IN_STATSMODELS] * names_options,
        ]

    def to_dict(self) -> dict[str, Any]:
        """The result as built-in types, ready for strict JSON."""
        rows = self.table.rename_axis("regressor").reset_index().to_dict("records")
        return wording.json_ready(
            {"alpha": self.alpha, "table": rows, "skipped": self.skipped, "notes": self.notes}
        )

    def _with_terms(self, name: str) -> str:
        terms = [term for term, regressor in self._tested_with if regressor == name]
        return f"{name} (even with {', '.join(terms)})" if terms else name

    def summary(self) -> Summary:
        """A statsmodels Summary."""
        table, first = self.table, next(iter(self.results.values()))
        bent = ", ".join(map(self._with_terms, table.index[table.reject]))
        conclusion = f"not linear in {bent}" if bent else "no regressor is shown to bend"
        head = [
            ("Conclusion", conclusion),
            ("Model", f"{self._kind_of_model}, {first.nobs:,} rows"),
            (
                "Each null",
                f"{wording.subject(first._spec)} is linear in one regressor, while the others may curve",
            ),
            ("Level", f"{100 * self.alpha:g}% for all together, by Holm's method"),
        ]
        shown = table[["statistic", "pvalue", "pvalue_holm"]].set_axis(
            ["statistic", "p-value", "Holm's p-value"], axis=1
        )
        shown["decision"] = np.where(table.reject, "reject", "do not reject")
        parts = [tables.statements(head, "Linearity of Each Regressor"), tables.frame_table(shown)]
        return tables.TextSummary(parts, self.notes)

    def plot(
        self, *, term: str | None = None, reference: Any = None, exponentiate: bool = False
    ) -> Figure:
        """A panel for each regressor: its line and its curve, with the others held at their means.

        Parameters
        ----------
        term : str, optional
            The one regressor to draw.
        reference, exponentiate
            With either, the figure is that of `effect`, as for `SmoothFit.plot`.
        """
        results = list(self.results.values()) if term is None else [self._result_of(term)]
        if exponentiate or reference is not None:
            tested = [each._with_pvalues() for each in results]
            return effect_figure(tested, None, reference, self.alpha, exponentiate=exponentiate)
        figure, axes = plots.panel_grid(len(results))
        for ax, result in zip(axes, results, strict=True):
            result.plot(ax)
            ax.set_title(pvalue_words(result.pvalue, self.alpha))
            ax.set_ylabel(re.sub(r",\s+at\s+mean\s+covariates", "", ax.get_ylabel()))
        plots.one_legend(figure)
        return figure

    def __repr__(self) -> str:
        return str(self.summary())
